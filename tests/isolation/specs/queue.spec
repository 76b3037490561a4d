# Two workers take different jobs, and an uncommitted row hides nothing from a skyline.

setup
{
    CREATE TABLE jobs AS SELECT i AS run_at, i * 7919 % 20011 AS priority FROM generate_series(1, 20000) AS i;
    CREATE INDEX jobs_index ON jobs USING threesided (run_at, priority);
    ANALYZE jobs;
}
teardown { DROP TABLE jobs; }

session a
setup { BEGIN; }
step a_take { SELECT * FROM jobs WHERE run_at <= 15000 ORDER BY priority DESC LIMIT 1 FOR UPDATE SKIP LOCKED; }
step a_add { INSERT INTO jobs VALUES (0, 99999); }
step a_raise { UPDATE jobs SET priority = -1 WHERE run_at = 10; }
step a_commit { COMMIT; }

session b
step b_plan { EXPLAIN (COSTS OFF) SELECT * FROM jobs WHERE run_at <= 15000 ORDER BY priority DESC LIMIT 1 FOR UPDATE SKIP LOCKED; }
step b_take { SELECT * FROM jobs WHERE run_at <= 15000 ORDER BY priority DESC LIMIT 1 FOR UPDATE SKIP LOCKED; }
step b_skyline { SELECT * FROM threesided_skyline(NULL::jobs, 'jobs_index', 'min', 'max', x_to => 10); }
step b_count
{
    UPDATE jobs SET priority = (SELECT count(*) FROM threesided_skyline(NULL::jobs, 'jobs_index', 'min', 'max', x_to => jobs.run_at))
    WHERE run_at = 10 RETURNING priority;
}

permutation b_plan a_take b_take a_commit
permutation a_add b_skyline a_commit b_skyline
# The update is evaluated again once the other commits, skyline and all.
permutation a_raise b_count a_commit
