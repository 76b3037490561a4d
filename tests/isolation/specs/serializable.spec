# Write skew through the index: each transaction reads what the other then adds to.
# One of them must fail, whether the read is of covers or of a skyline.

setup
{
    CREATE TABLE points AS SELECT i AS x, 100 + i % 977 AS y FROM generate_series(1, 20000) AS i;
    CREATE INDEX points_index ON points USING threesided (x, y);
    ANALYZE points;
}
teardown { DROP TABLE points; }

session a
setup { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step a_plan { EXPLAIN (COSTS OFF) SELECT y FROM points WHERE x < 9000 ORDER BY y LIMIT 1; }
step a_top { SELECT y FROM points WHERE x < 9000 ORDER BY y LIMIT 1; }
step a_skyline { SELECT count(*) FROM threesided_skyline(NULL::points, 'points_index', 'min', 'min', x_to => 9000); }
step a_write { INSERT INTO points VALUES (15000, 1); }
step a_commit { COMMIT; }

session b
setup { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step b_top { SELECT y FROM points WHERE x > 11000 ORDER BY y LIMIT 1; }
step b_skyline { SELECT count(*) FROM threesided_skyline(NULL::points, 'points_index', 'min', 'min', x_from => 11000); }
step b_write { INSERT INTO points VALUES (5000, 1); }
step b_commit { COMMIT; }

permutation a_plan a_top b_top a_write b_write a_commit b_commit
permutation a_skyline b_skyline a_write b_write a_commit b_commit
