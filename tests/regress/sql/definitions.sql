-- Creating indexes, their options, and the functions that inspect them.
\pset format unaligned
\pset tuples_only on
CREATE TABLE things (x integer, y integer, name text, place point);
INSERT INTO things SELECT i, CASE WHEN i > 10 THEN hashint4(i) END FROM generate_series(1, 20000) AS i;

CREATE INDEX ON things USING threesided (x);
CREATE INDEX ON things USING threesided (x, name);
CREATE INDEX ON things USING threesided (x, place);
CREATE INDEX ON things USING threesided (x, y DESC);
DROP INDEX things_x_y_idx;
CREATE UNIQUE INDEX ON things USING threesided (x, y);
CREATE INDEX ON things USING threesided (x, y) WITH (covers = sideways);
CREATE INDEX ON things USING threesided (x, y) WITH (fillfactor = 5);
CREATE INDEX ON things USING threesided (x, y) WITH (colour = red);

SELECT count(*), bool_and(amvalidate(class.oid))
FROM pg_opclass AS class JOIN pg_am AS method ON method.oid = opcmethod WHERE amname = 'threesided';
CREATE OPERATOR CLASS backwards FOR TYPE integer USING threesided AS OPERATOR 1 >, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=;
SELECT amvalidate(oid) FROM pg_opclass WHERE opcname = 'backwards';
DROP OPERATOR FAMILY backwards USING threesided;

-- One end is fast, and the other is still right. A changed option applies from the next build.
CREATE INDEX things_index ON things USING threesided (x, y) WITH (covers = low);
VACUUM ANALYZE things;
CREATE VIEW census AS
SELECT relation, format_version, entries, null_entries, height, low_covers > 0 AS low, high_covers > 0 AS high,
       pages = 1 + catalogs + buckets + low_covers + high_covers + free_pages AS adds_up, covers_due
FROM threesided_stats('things_index');
TABLE census;
SET enable_seqscan = off;
SELECT verify('SELECT x, y FROM things WHERE x > 100 ORDER BY y DESC LIMIT 5');
ALTER INDEX things_index SET (covers = high);
INSERT INTO things SELECT i, -i FROM generate_series(1, 5000) AS i;
TABLE census;
REINDEX INDEX things_index;
TABLE census;

-- Nothing that a backend remembers outlives the index's files.
CREATE FUNCTION recheck() RETURNS text LANGUAGE sql AS $$
    SELECT threesided_check('things_index');
    SELECT verify('SELECT x, y FROM things WHERE x > 100 AND y > 2100000000') $$;
SELECT recheck();
BEGIN;
DROP INDEX things_index;
ROLLBACK;
SELECT recheck();
BEGIN;
TRUNCATE things;
INSERT INTO things VALUES (200, 2100000001);
SELECT recheck();
TRUNCATE things;
SELECT recheck();
ROLLBACK;
DELETE FROM things WHERE x % 2 = 0;
VACUUM FULL things;
SELECT recheck();

-- Savepoints, ON CONFLICT, and a temporary table that empties at each commit.
CREATE TEMPORARY TABLE scratch (id integer PRIMARY KEY, x integer, y integer) ON COMMIT DELETE ROWS;
CREATE INDEX scratch_index ON scratch USING threesided (x, y);
BEGIN;
INSERT INTO scratch SELECT i, i, i % 100 FROM generate_series(1, 9000) AS i;
SAVEPOINT undone;
INSERT INTO scratch SELECT i, i - 9000, -1 FROM generate_series(9001, 15000) AS i;
ROLLBACK TO undone;
INSERT INTO scratch SELECT i, i, 0 FROM generate_series(8950, 9050) AS i ON CONFLICT (id) DO UPDATE SET y = -5;
SELECT verify('SELECT * FROM scratch WHERE y <= 0 ORDER BY y, x LIMIT 200'), threesided_check('scratch_index');
COMMIT;
BEGIN;
SET LOCAL enable_sort = off;
INSERT INTO scratch VALUES (1, 1, 0);
SELECT verify('SELECT * FROM scratch WHERE y <= 0 ORDER BY y, x LIMIT 200'), threesided_check('scratch_index');
COMMIT;

-- An exclusion constraint.
CREATE TABLE seats (x integer, y integer, EXCLUDE USING threesided (x WITH =, y WITH =));
INSERT INTO seats VALUES (1, 1), (1, 2), (NULL, 1), (NULL, 1);
INSERT INTO seats VALUES (1, 2);

-- The functions check the kind of relation. A partitioned index is its partitions.
SELECT threesided_check('things');
SELECT threesided_check('readings_pkey');
SELECT threesided_stats(0);
SELECT threesided_check('parted_time_score_idx');
SELECT relation, entries FROM threesided_stats('parted_time_score_idx');

-- The check compares the index with the table.
CREATE FUNCTION shifting(integer) RETURNS integer LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN $1; END';
CREATE INDEX seats_shifting ON seats USING threesided (x, shifting(y));
CREATE OR REPLACE FUNCTION shifting(integer) RETURNS integer LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN $1 + 1; END';
SELECT threesided_check('seats_shifting');

-- DESC gets a notice where it has no effect, and only when the index is defined.
CREATE TABLE directed (at integer, score integer, id integer);
CREATE INDEX ON directed USING threesided (at, score DESC, id);
CREATE INDEX ON directed USING threesided (at, score DESC, id) WITH (rank_columns = 2);
TRUNCATE directed;
ALTER TABLE directed ALTER score TYPE bigint;
DROP TABLE directed;
