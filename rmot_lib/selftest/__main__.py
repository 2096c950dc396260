import sys

from rmot_lib.selftest.comparison import report

report(sys.argv[1])
