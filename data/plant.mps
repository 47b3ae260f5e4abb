* A power system for one day, in MWh, kilograms of CO2 and euros.
NAME plant
ROWS
 N  cost
 G  demand_day
 G  demand_night
 L  co2
COLUMNS
    coal_day    cost 40  demand_day   1
    coal_day    co2  900
    coal_night  cost 40  demand_night 1
    coal_night  co2  900
    gas_day     cost 70  demand_day   1
    gas_day     co2  400
    gas_night   cost 70  demand_night 1
    gas_night   co2  400
    solar       cost 85  demand_day   1
    wind        cost 95  demand_day   0.4
    wind        demand_night 0.6
RHS
    rhs  demand_day 60  demand_night 40
    rhs  co2 60000
BOUNDS
 UP bound gas_day   30
 UP bound gas_night 30
 UP bound solar     25
 UP bound wind      50
ENDATA
