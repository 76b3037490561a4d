# A scan that has changed over locks the rows that the ordered scan would have, and checks them again.

setup
{
    CREATE TABLE jobs AS
    SELECT i AS id, i * 7919 % 20011 AS priority, i * 7919 % 20011 NOT BETWEEN 2 AND 12000 AS is_ready FROM generate_series(1, 20000) AS i;
    CREATE INDEX jobs_index ON jobs USING threesided (id, priority);
    ANALYZE jobs;
}
teardown { DROP TABLE jobs; }

session a
setup { BEGIN; }
step keep { UPDATE jobs SET id = -id WHERE priority IN (1, 12001); }
step spoil { UPDATE jobs SET is_ready = false WHERE priority = 12001; }
step a_free { SELECT priority FROM jobs WHERE priority IN (1, 12001, 12002, 12003, 12004) FOR UPDATE SKIP LOCKED; }
step a_commit { COMMIT; }

session b
setup { BEGIN; PREPARE take AS SELECT * FROM jobs WHERE is_ready ORDER BY priority LIMIT 3 FOR UPDATE; }
step b_plan
{
    DO $$ DECLARE plan jsonb; BEGIN
        EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) EXECUTE take' INTO plan;
        RAISE NOTICE 'changeovers: %', jsonb_path_query_first(plan, '$.**.Changeovers');
    END $$;
}
step b_take { EXECUTE take; }
step b_skip { SELECT * FROM jobs WHERE is_ready ORDER BY priority LIMIT 2 FOR UPDATE SKIP LOCKED; }
teardown { COMMIT; DEALLOCATE take; }

permutation b_plan a_free a_commit
permutation keep b_skip b_take a_commit
permutation spoil b_take a_commit
