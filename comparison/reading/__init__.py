"""Files as people save them. docs/judging.md gives the rules.

Read in this order:
    sources                             tells each input's kind, and gathers the result
    text, lines, cells, rows,           from bytes to lines,
    batches, declarations               and from those to headers, rows and declarations
    frames, arrays, containers,
    workbooks, pyerrors_json            the same for what is not text
    columns, layout, numerals, places   what a name, a header, a cell and a row's labels mean
    block, tables, repeats              from the rows of a table to one entry for each value
    histories, configurations,
    streams, chains, bins, resamples    from the rows of a history to binned chains
    collected, notices                  what one call's files share; its notices and guesses
"""
