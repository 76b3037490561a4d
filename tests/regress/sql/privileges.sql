-- Nobody learns of rows that they may not read.
\pset format unaligned
\pset tuples_only on
CREATE ROLE regress_reader;
CREATE TABLE offers (owner text, x integer, y integer, secret text);
INSERT INTO offers VALUES ('boss', 0, 0), ('regress_reader', 1, 5), ('regress_reader', 3, 2), ('regress_reader', 4, 4);
INSERT INTO offers SELECT 'boss', i, i FROM generate_series(10, 5000) AS i;
CREATE INDEX offers_index ON offers USING threesided (x, y);
VACUUM ANALYZE offers;
CREATE VIEW best AS SELECT owner, x, y FROM threesided_skyline(NULL::offers, 'offers_index', 'min', 'min');
GRANT SELECT ON best TO regress_reader;

GRANT SELECT (owner, x, y) ON offers TO regress_reader;
SET ROLE regress_reader;
TABLE best;
SELECT threesided_check('offers_index');
SELECT entries FROM threesided_stats('offers_index');
RESET ROLE;

GRANT SELECT (secret) ON offers TO regress_reader;
SET ROLE regress_reader;
TABLE best;
SELECT entries, threesided_check('offers_index') FROM threesided_stats('offers_index');
SELECT estimated_rows('SELECT * FROM offers WHERE x <= 2000 AND y >= 1994');
RESET ROLE;

-- A hidden row neither appears, nor hides another, nor is counted for EXPLAIN.
GRANT SELECT ON offers TO regress_reader;
ALTER TABLE offers ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON offers USING (owner = current_user);
SET ROLE regress_reader;
TABLE best;
SELECT x, y FROM threesided_visible(NULL::offers, 'offers_index', -1, -1);
SET enable_seqscan = off;
SELECT verify('SELECT * FROM offers WHERE x < 100 ORDER BY y LIMIT 2');
SET enable_sort = off;
SELECT verify('SELECT * FROM offers WHERE x < 100 ORDER BY y LIMIT 2');
RESET enable_sort;
SELECT entries FROM threesided_stats('offers_index');
SET row_security = off;
TABLE best;
RESET row_security;
RESET ROLE;
ALTER POLICY own ON offers USING (noise(x) >= 0);
SET ROLE regress_reader;
SELECT estimated_rows('SELECT * FROM offers WHERE x <= 2000 AND y >= 1994') > 100;
RESET ROLE;

-- A name stays a name, and the policies of a partitioned table apply to its partitions.
CREATE TABLE "odd""; --" (x integer, y integer) PARTITION BY RANGE (x);
CREATE TABLE odd_1 PARTITION OF "odd""; --" FOR VALUES FROM (0) TO (2);
CREATE TABLE odd_2 PARTITION OF "odd""; --" DEFAULT;
INSERT INTO "odd""; --" VALUES (0, 0), (1, 5), (2, 1), (3, 3);
CREATE INDEX odd_index ON "odd""; --" USING threesided (x, y);
ALTER TABLE "odd""; --" ENABLE ROW LEVEL SECURITY;
CREATE POLICY odd ON "odd""; --" USING (x % 2 = 1);
GRANT SELECT ON "odd""; --" TO regress_reader;
SET ROLE regress_reader;
SELECT * FROM threesided_skyline(NULL::"odd""; --", 'odd_index', 'min', 'min');
SELECT * FROM threesided_skyline(NULL::odd_1, 'odd_1_x_y_idx', 'min', 'min');

-- An index expression runs as the table's owner, not as whoever checks it.
CREATE TEMPORARY TABLE mine (x integer);
INSERT INTO mine VALUES (1);
CREATE FUNCTION pg_temp.guarded(integer) RETURNS integer LANGUAGE plpgsql IMMUTABLE
AS $$BEGIN ASSERT current_user = 'regress_reader'; RETURN $1; END$$;
CREATE INDEX mine_index ON mine USING threesided (x, pg_temp.guarded(x));
RESET ROLE;
SELECT threesided_check('mine_index'), current_user = session_user;
