-- Ranks of several columns, and orders by groups and by x, with default settings.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
CREATE TYPE urgency AS ENUM ('late', 'now');
ALTER TYPE urgency ADD VALUE 'soon' BEFORE 'now';
CREATE TABLE tasks AS
SELECT i AS id, floor(noise(i) * 100000)::integer AS due, i % 3 AS priority, nullif(i / 100, 7) AS made,
       (enum_range(NULL::urgency))[nullif(i % 4, 0)] AS urgency, i % 50 = 0 AS pinned,
       chr(65 + i % 3 + i % 2 * 32) COLLATE "C" AS code, md5(i::text) COLLATE "C" AS title
FROM generate_series(1, 30000) AS i;
CREATE INDEX tasks_next ON tasks USING threesided (due, priority DESC, made, id) WITH (rank_columns = 3, upper = :upper);
VACUUM ANALYZE tasks;
SELECT pg_get_indexdef('tasks_next'::regclass) LIKE '%(due, priority DESC, made, id)%';

-- The list, a prefix, the reverse, and what is left when a column is fixed.
SELECT verify('SELECT * FROM tasks WHERE due < 50000 ORDER BY priority DESC, made, id LIMIT 10');
SELECT verify('SELECT priority, made FROM tasks WHERE due < 50000 ORDER BY priority DESC, made LIMIT 99');
SELECT verify('SELECT * FROM tasks WHERE due < 50000 ORDER BY priority, made DESC, id DESC LIMIT 50');
SELECT verify('SELECT * FROM tasks WHERE due < 50000 AND priority = 2 ORDER BY made, id LIMIT 10');
SELECT verify('SELECT * FROM tasks WHERE due < 50000 AND made > 3 ORDER BY priority DESC, made, id LIMIT 10');
SELECT verify('SELECT * FROM tasks WHERE due < 50000 ORDER BY priority DESC, made, id LIMIT 1 FOR UPDATE SKIP LOCKED');
-- These are not the index's order, so they need a sort.
SELECT outline(query) LIKE '%Sort%', verify(query) LIKE '10 rows%' FROM unnest(ARRAY[
    'priority, made, id', 'priority DESC, made NULLS FIRST, id', 'priority DESC, id', 'made, id', 'due, priority DESC, made, id'
]) AS wanted, format('SELECT * FROM tasks WHERE due < 50000 ORDER BY %s LIMIT 10', wanted) AS query;
-- Nor is the order of the columns, whatever the setting.
SET threesided.enable_planner_hook = off;
SET enable_sort = off;
SELECT verify('SELECT due, priority FROM tasks WHERE due < 900 ORDER BY due, priority DESC');
RESET ALL;

-- The option applies from the next REINDEX.
ALTER INDEX tasks_next SET (rank_columns = 2);
INSERT INTO tasks VALUES (0, 0, 2, 0);
SELECT verify('SELECT * FROM tasks WHERE due < 50000 ORDER BY priority DESC, made, id LIMIT 10'), threesided_check('tasks_next');
PREPARE next_task AS SELECT id FROM tasks WHERE due < 50000 ORDER BY priority DESC, made, id LIMIT 3;
EXECUTE next_task;
REINDEX INDEX tasks_next;
EXECUTE next_task;
SELECT outline('EXECUTE next_task') LIKE '%Sort%';
DROP INDEX tasks_next;

-- x in the rank, text in the rank, and a partial index.
CREATE INDEX tasks_again ON tasks USING threesided (due, priority, due, id) WITH (rank_columns = 3, upper = :upper) WHERE NOT pinned;
CREATE INDEX tasks_title ON tasks USING threesided (due, code, title DESC) WITH (rank_columns = 2, upper = :upper);
VACUUM ANALYZE tasks;
SELECT verify('SELECT * FROM tasks WHERE NOT pinned AND due < 50000 ORDER BY priority, due, id LIMIT 10');
SELECT verify('SELECT * FROM tasks WHERE due < 50000 ORDER BY priority, due, id LIMIT 10') NOT LIKE '%tasks_again%';
SELECT verify($$SELECT code, title FROM tasks WHERE due < 50000 AND code > 'B' ORDER BY code, title DESC LIMIT 10$$);
DROP INDEX tasks_again, tasks_title;

-- Groups first.
CREATE INDEX tasks_pinned ON tasks USING threesided (pinned, due, id) WITH (upper = :upper);
CREATE INDEX tasks_urgent ON tasks USING threesided (urgency, due, id) WITH (upper = :upper);
CREATE INDEX tasks_code ON tasks USING threesided (code, due, id) WITH (upper = :upper);
SELECT verify('SELECT * FROM tasks WHERE due < 5000 AND pinned IS NOT NULL ORDER BY pinned DESC, id DESC LIMIT 50');
SELECT verify('SELECT * FROM tasks WHERE due < 50000 ORDER BY code, id LIMIT 10');
PREPARE urgent AS SELECT urgency, id FROM tasks WHERE due < 50000 ORDER BY urgency DESC NULLS LAST, id LIMIT 2;
SELECT outline('EXECUTE urgent');
EXECUTE urgent;
-- So many values in one gap make PostgreSQL renumber them all.
DO $$ BEGIN FOR i IN 1..30 LOOP EXECUTE format('ALTER TYPE urgency ADD VALUE %L BEFORE %L', 'level ' || i, 'now'); END LOOP; END $$;
ALTER TYPE urgency ADD VALUE 'at once';
UPDATE tasks SET urgency = CASE id WHEN 1 THEN 'at once' ELSE 'level 30' END::urgency, due = 1 WHERE id IN (1, 2);
EXECUTE urgent;
SET enable_sort = off;
SELECT verify('SELECT urgency, id FROM tasks WHERE due < 500 ORDER BY urgency, id');
SELECT verify('SELECT urgency, id FROM tasks WHERE due < 500 ORDER BY urgency DESC, id');
RESET enable_sort;
-- A bound on an enum reads only the groups that pass it, in the order that the values now have.
BEGIN;
DROP INDEX tasks_pinned, tasks_code;
SELECT test, verify(query), measured(query, 'Rows Removed by Index Recheck')
FROM unnest(ARRAY[$$> 'now'$$, $$>= 'now'$$, $$< 'now'$$, $$<= 'level 30'$$, $$BETWEEN 'level 1' AND 'level 30'$$, $$> 'at once'$$,
                  $$> ANY ('{now,level 29,NULL}')$$, $$< ANY ('{late,level 30}')$$, $$> 'now' AND due < 9 OR urgency <= 'late'$$]) AS test,
     format('SELECT * FROM tasks WHERE due < 500 AND id < 90000 AND (urgency %s)', test) AS query;
ROLLBACK;

-- By x under a threshold on y, and y against x.
SELECT verify('SELECT * FROM readings WHERE score > 0.99 ORDER BY time DESC LIMIT 20');
SELECT verify('SELECT min(time), max(time) FROM readings WHERE score < 0.01');
SELECT verify($$SELECT * FROM readings WHERE time > '2024-01-05' ORDER BY grade DESC, time LIMIT 20$$);
SELECT verify($$SELECT * FROM readings WHERE time > '2024-01-05' ORDER BY grade, time DESC LIMIT 20$$);
-- The orders of x in a few groups are merged.
SELECT verify('SELECT * FROM tasks WHERE pinned AND id > 100 ORDER BY due LIMIT 1');
SELECT verify('SELECT due FROM tasks WHERE id > 100 ORDER BY due LIMIT 10');
-- With no threshold, a B-tree on x keeps its job.
CREATE INDEX readings_time ON readings (time);
SELECT verify('SELECT * FROM readings ORDER BY time DESC LIMIT 20');
SELECT verify('SELECT * FROM readings WHERE score > 0.99 ORDER BY time DESC LIMIT 20');
DROP INDEX readings_time;

-- Partitions are merged.
CREATE TABLE parted_tasks (LIKE tasks) PARTITION BY HASH (id);
CREATE TABLE parted_tasks_1 PARTITION OF parted_tasks FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE parted_tasks_2 PARTITION OF parted_tasks FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO parted_tasks TABLE tasks;
CREATE INDEX parted_next ON parted_tasks USING threesided (urgency, due, priority DESC, id) WITH (rank_columns = 2, upper = :upper);
ANALYZE parted_tasks;
SELECT verify('SELECT * FROM parted_tasks WHERE due < 20000 OR due > 90000 ORDER BY urgency, priority DESC, id LIMIT 10 FOR UPDATE SKIP LOCKED');
ALTER INDEX parted_tasks_2_urgency_due_priority_id_idx SET (rank_columns = 1);
REINDEX TABLE parted_tasks_2;
SELECT FROM threesided_skyline(NULL::parted_tasks, 'parted_next', 'min', 'min');

CREATE INDEX ON tasks USING threesided (due, id) WITH (rank_columns = 2);
CREATE INDEX ON tasks USING threesided (due, id) WITH (rank_columns = 0);
CREATE INDEX ON tasks USING threesided (due, priority, urgency) WITH (rank_columns = 2);
CREATE INDEX ON tasks USING threesided (due, (title::bytea));
