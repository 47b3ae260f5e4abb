NAME diet
ROWS
 N cost
 G energy
 G protein
COLUMNS
 oats cost 0.3 energy 400
 oats protein 10
 milk cost 0.5 energy 200
 milk protein 20
 beans cost 0.7 energy 300
 beans protein 25
RHS
 need energy 1900 protein 70
BOUNDS
 UP most oats 4
ENDATA
