* Batches of three products, for the most profit from a day's flour, butter and oven hours.
NAME          BAKERY
OBJSENSE
    MAX
ROWS
 N  PROFIT
 L  FLOUR
 L  BUTTER
 L  OVEN
COLUMNS
    BREAD     PROFIT    30             FLOUR     10
    BREAD     OVEN      1
    BRIOCHE   PROFIT    45             FLOUR     6
    BRIOCHE   BUTTER    3              OVEN      1
    BISCUITS  PROFIT    20             FLOUR     2
    BISCUITS  BUTTER    1              OVEN      0.5
RHS
    STOCK     FLOUR     120            BUTTER    18
    STOCK     OVEN      16
BOUNDS
 UP DEMAND    BISCUITS  6
ENDATA
