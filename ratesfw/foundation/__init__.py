"""What everything else stands on, with no product or model in it.

Errors and warnings; checks on numbers; dates, schedules and market conventions; and QuantLib's curves, fixings and
global state, read on arrays and put back as they were found.
"""
