# Predicate locks on groups and on ranges of x. Two transactions that keep to their own keys both
# commit. If each adds a row that the other would have read, one of them must fail.

setup
{
    CREATE TABLE stays AS
    SELECT i % 4 AS room, i AS starts, 100 + i * 7919 % 20011 AS price, i * 7919 % 20011 > 12000 AS is_dear
    FROM generate_series(1, 20000) AS i;
    CREATE INDEX stays_index ON stays USING threesided (room, starts, price);
    ANALYZE stays;
}
teardown { DROP TABLE stays; }

session a
setup { BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL enable_seqscan = off; }
step a_room { SELECT min(price) FROM stays WHERE room = 1; }
step a_early { SELECT min(price) FROM stays WHERE starts < 2000; }
step a_write { INSERT INTO stays VALUES (1, 1000, 1, true); }
step a_intrude { INSERT INTO stays VALUES (2, 19000, 1, true); }
step a_move { UPDATE stays SET room = 2, price = 1 WHERE room = 3 AND starts = 3; }
step a_commit { COMMIT; }

session b
setup { BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL enable_seqscan = off; }
step b_room { SELECT min(price) FROM stays WHERE room = 2; }
step b_late { SELECT min(price) FROM stays WHERE starts > 18000; }
step b_undone { SAVEPOINT s; SELECT min(price) FROM stays WHERE room = 2; ROLLBACK TO s; }
# The cheap rows all fail the filter, so the ordered scan is given up for another plan.
step b_dear { SELECT starts, price FROM stays WHERE room = 2 AND is_dear ORDER BY price LIMIT 1; }
step b_write { INSERT INTO stays VALUES (2, 19000, 1, true); }
step b_intrude { INSERT INTO stays VALUES (1, 1000, 1, true); }
step b_commit { COMMIT; }

permutation a_room b_room a_write b_write a_commit b_commit
permutation a_early b_late a_write b_write a_commit b_commit

permutation a_room b_room a_intrude b_intrude a_commit b_commit
permutation a_early b_late a_intrude b_intrude a_commit b_commit
permutation a_room b_room a_move b_intrude a_commit b_commit
permutation a_room b_undone a_intrude b_intrude a_commit b_commit
permutation a_room b_dear a_intrude b_intrude a_commit b_commit
# The locks of a transaction outlast its commit.
permutation a_room b_room a_intrude a_commit b_intrude b_commit
