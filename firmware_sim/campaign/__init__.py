"""The paper's studies: numbered cases, run through the generated C and counted."""
