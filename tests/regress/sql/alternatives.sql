-- ORs, cursors and citext, with default settings.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
CREATE EXTENSION citext;
CREATE TABLE errands AS
SELECT i AS id, CASE WHEN i % 500 <> 0 THEN floor(noise(i) * 100000)::integer END AS due, i % 3 AS priority,
       i % 1000 AS holder, (CASE i % 2 WHEN 0 THEN 'Team ' ELSE 'TEAM ' END || i % 101)::citext AS team
FROM generate_series(1, 30000) AS i;
CREATE INDEX errands_next ON errands USING threesided (due, priority, due, id) WITH (rank_columns = 3, upper = :upper);
VACUUM ANALYZE errands;

-- The rows that the plan fetched and then threw away.
CREATE FUNCTION wasted(query text) RETURNS numeric LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) ' || query INTO plan;
    RETURN (SELECT sum(rows::numeric) FROM jsonb_path_query(plan, 'strict $.**."Rows Removed by Filter"', silent => true) AS rows);
END
$$;

EXPLAIN (COSTS OFF) SELECT * FROM errands WHERE due IS NULL OR due <= 9000 ORDER BY priority LIMIT 1;
SELECT verify(query), wasted(query) FROM unnest(ARRAY[
    'due IS NULL OR due <= 9000',
    'due < 9000 OR due BETWEEN 5000 AND 20000 OR priority = 0 AND due IN (70000, 80000)',
    '(priority, due, id) > (0, 30000, 5)',
    '(0, 30000) <= (priority, due)',
    'priority > 0 OR priority = 0 AND (due > 30000 OR due = 30000 AND id > 5)',
    '(due IS NULL OR due <= 60000) AND (priority, due, id) > (0, 30000, 5)',
    '(priority, due, holder) > (0, 30000, 5)'
]) AS condition, format('SELECT * FROM errands WHERE %s ORDER BY priority, due, id LIMIT 50', condition) AS query;
SELECT verify('SELECT id FROM errands WHERE (priority, due, id) < (2, 90000, 5) ORDER BY priority DESC, due DESC, id DESC LIMIT 9');
SELECT verify('SELECT id FROM errands WHERE (priority, due, id) > (1, NULL::integer, 5) ORDER BY priority, due, id LIMIT 9') LIKE '9 rows%';

SET plan_cache_mode = force_generic_plan;
PREPARE page (integer, integer, integer) AS
SELECT id FROM errands WHERE (priority, due, id) > ($1, $2, $3) ORDER BY priority, due, id LIMIT 5;
SELECT outline('EXECUTE page(1, 500, 0)'), wasted('EXECUTE page(1, 500, 0)'),
       answer('EXECUTE page(1, 500, 0)', true) = answer_without_index('SELECT id FROM errands WHERE (priority, due, id) > (1, 500, 0) ORDER BY priority, due, id LIMIT 5', true);
RESET plan_cache_mode;
SELECT verify($$
    SELECT n, next.id FROM generate_series(1000, 9000, 1000) AS n,
    LATERAL (SELECT id FROM errands WHERE due < n OR due > 99000 - n ORDER BY priority, due, id LIMIT 3) AS next$$, false);

-- An ordered scan may fetch every row that is not due, so its loss must be bounded.
SELECT verify('SELECT * FROM errands WHERE due < 900 OR holder = 7 ORDER BY priority, due, id LIMIT 1');
-- A volatile value is not worked out ahead, and too many arms stay a filter.
SELECT query NOT LIKE '%~||%' FROM (VALUES ('priority > 1 OR priority < random()'),
    ((SELECT string_agg(format('priority > %s AND id > %1$s', i), ' OR ') FROM generate_series(0, 64) AS i))) AS v (condition),
    concat(answer(format('EXPLAIN SELECT * FROM errands WHERE %s ORDER BY priority LIMIT 1', condition), true)) AS query;
SELECT 1 ~|| ROW('#1 IS NULL');

-- Under row security, only a leakproof OR reaches the index.
CREATE ROLE regress_runner;
GRANT SELECT ON errands TO regress_runner;
ALTER TABLE errands ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON errands USING (holder < 900);
SET ROLE regress_runner;
SELECT concat(answer('EXPLAIN ' || query, true)) LIKE '%~||%', verify(query) LIKE '5 rows%'
FROM unnest(ARRAY['due IS NULL OR due < 60000', 'due IS NULL OR due < 60000 AND id / 2 > 0']) AS condition,
     format('SELECT * FROM errands WHERE %s ORDER BY priority, due, id LIMIT 5', condition) AS query;
RESET ROLE;
DROP OWNED BY regress_runner;
DROP ROLE regress_runner;

DROP INDEX errands_next;
CREATE INDEX errands_team ON errands USING threesided (team, due, id) WITH (upper = :upper);
SELECT verify($$SELECT * FROM errands WHERE team = 'team 7' AND due < 9000$$);
SELECT verify($$SELECT team, id FROM errands WHERE team IN ('team 7', 'team 8') AND due < 90000 ORDER BY id LIMIT 9$$);
SELECT verify($$SELECT * FROM errands WHERE team::text = 'Team 7' AND due < 9000$$) LIKE '%errands_team%';
-- Its order is not that of the index.
SELECT verify('SELECT * FROM errands WHERE due < 9000 ORDER BY team, id LIMIT 9') LIKE '%Sort%';
SELECT verify($$SELECT * FROM errands WHERE team = 'team 7' AND due > 0 ORDER BY due, id LIMIT 9$$) LIKE '% Sort > %';
-- These changes of type keep the index's files.
ALTER TABLE errands ALTER team TYPE text;
INSERT INTO errands (id, due, team) VALUES (0, 1, 'Team 7');
ANALYZE errands;
SELECT verify($$SELECT team, id FROM errands WHERE team = 'Team 7' AND due < 9000$$) LIKE '%errands_team%', threesided_check('errands_team');
REINDEX INDEX errands_team;
ALTER TABLE errands ALTER team TYPE citext;
SELECT verify($$SELECT team, id FROM errands WHERE team = 'team 7' AND due < 9000$$) LIKE '31 rows%', threesided_check('errands_team');
-- A copy of the group in the rank compares by bytes.
DROP INDEX errands_team;
ALTER TABLE errands ALTER team TYPE citext COLLATE "C";
CREATE INDEX errands_team ON errands USING threesided (team, due, id, team) WITH (rank_columns = 2, upper = :upper);
ANALYZE errands;
SELECT verify($$SELECT * FROM errands WHERE team = 'team 7' AND due < 9000$$);
DROP TABLE errands;
DROP EXTENSION citext;
