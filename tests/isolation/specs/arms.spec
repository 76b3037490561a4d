# FOR UPDATE keeps a row that a concurrent update moves into any arm of an OR, and drops one that
# it moves out of them all.

setup
{
    CREATE TABLE jobs AS SELECT i AS id, i * 7919 % 20011 AS run_at, i / 2 AS priority FROM generate_series(1, 20000) AS i;
    UPDATE jobs SET run_at = 5 WHERE id = 1;
    CREATE INDEX jobs_index ON jobs USING threesided (run_at, priority, id) WITH (rank_columns = 2);
    ANALYZE jobs;
}
teardown { DROP TABLE jobs; }

session a
setup { BEGIN; }
step into_first { UPDATE jobs SET run_at = NULL WHERE id = 1; }
step into_second { UPDATE jobs SET run_at = 6 WHERE id = 1; }
step into_third { UPDATE jobs SET run_at = 19000 WHERE id = 1; }
step into_none { UPDATE jobs SET run_at = 12000 WHERE id = 1; }
step a_commit { COMMIT; }

session b
setup { PREPARE take AS SELECT * FROM jobs WHERE run_at IS NULL OR run_at <= 9000 OR run_at > 18000 ORDER BY priority, id LIMIT 1 FOR UPDATE; }
step b_plan { EXPLAIN (COSTS OFF) EXECUTE take; }
step b_take { EXECUTE take; }
step b_skip { SELECT * FROM jobs WHERE run_at IS NULL OR run_at <= 9000 ORDER BY priority, id LIMIT 1 FOR UPDATE SKIP LOCKED; }
teardown { DEALLOCATE take; }

permutation b_plan into_first b_skip b_take a_commit
permutation into_second b_take a_commit
permutation into_third b_take a_commit
permutation into_none b_take a_commit
