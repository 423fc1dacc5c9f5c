"""Files. A log passes through the first six; the last three are the package's own formats.

request         what the user asks for, and how a name finds its column
load            finds the files, and gives each to its reader
readers/        one file for each format; a reader turns a file into a table
table           named columns, and where a sheet's header is
cells, clock    a column as numbers, and a time column as seconds
runs            from a table to runs, which are cut at gaps and empty cells
archive         arrays and a header in a .npz or .mat file, versioned and written atomically
saved_log       what `TrajectoryData.save` writes
saved_solution  what `Solution.save` writes
"""
