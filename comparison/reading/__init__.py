"""Files as people save them. docs/judging.md gives the rules.

Every source becomes frames: some rows under one header, with what was declared about them. A frame is either part of
a table of means or part of a history. Whatever is not used is named in a notice. If it holds numbers, we may have
misread the file, so a result that differs from the truth (a "miss") gets `inconclusive` and not `disagrees`.

Read in this order:
    sources                     tells each input's kind, and gives the result
    text, lines, patterns       from bytes to text, and from text to frames
    workbooks                   a sheet as text
    arrays, containers, objects frames from arrays, from files of arrays, and from what Python hands in
    columns, frames, numerals   what a name, a header and a cell mean
    places                      which method, point and step a row belongs to
    tables, means               from a table's rows to one entry for each value
    histories, configurations   from a history's rows to weighted measurements
    streams, chains, resamples  from those to whole chains, in bounded memory
    gathered, notices           what the sources of one call share, and the account of how they were read
"""
