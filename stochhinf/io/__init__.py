"""Files. A log passes through the first groups; the last is the package's own formats.

request         what the user asks for, and how a name finds its column
load            finds the files, and gives each to its reader
files           paths, the limit on size, the errors of parsers, and safe writing
readers/        one file for each format; a reader turns a file into a table

matlab          the variables of a MAT file of any version; `hdf5_matlab` has those of version 7.3
channels        signals with paths and clocks, for the formats that have no rows; and how a name finds one
tabulation      from such signals, each with its clock, to a table
rates           inputs that were logged at their own rate

table           named columns, and where a sheet's header is
cells, clock    a column as numbers, and a time column as seconds
columns         the chosen columns as arrays
runs            from those to runs, which are cut at gaps and empty cells

archive         arrays and a header in a .npz or .mat file, with a version
saved_log       what `TrajectoryData.save` writes
saved_estimate  the evidence of an identified plant
saved_ranges    the ranges of a plant, and its model
saved_plant     a plant, and what `IdentifiedSystem.save` writes
saved_solution  what `Solution.save` writes
saved_horizon   what `HorizonSolution.save` writes
"""
