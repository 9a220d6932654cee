"""Generated C and its cffi module. Change the templates in codegen/, never these files."""
