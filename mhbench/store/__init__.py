"""Every file format that mhbench reads or writes. Opening a file never unpickles, imports or evaluates."""
