"""Everything that turns a user's file into a pulse.

A file passes through the modules in this order:

    text_files.py, separators.py, array_files.py    the file's numbers and header lines
    columns.py, axis.py, reader.py                  what each column is, as a `PulseTable` in atomic units
    cleaning.py                                     the table without its baseline, bad pixels and noise
    synthesis.py                                    the electric field that the table describes
    pulse.py                                        the finished pulse, with its refusals and warnings
"""
