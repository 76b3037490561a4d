-- Ranges on three columns.
\pset format unaligned
\pset tuples_only on
\getenv upper THREESIDED_UPPER
CREATE TABLE quakes AS
SELECT i AS id, 'region ' || i % 2 AS region, CASE WHEN i % 501 <> 0 THEN noise(i) * 700 END AS depth, i AS time,
       CASE WHEN i % 499 <> 0 THEN round(noise(i, 1)::numeric * 9, 4) END AS magnitude
FROM generate_series(1, 100000) AS i;
CREATE INDEX ON quakes USING threesided (time, magnitude) WITH (slabs = on);
CREATE INDEX ON quakes USING threesided (depth, time, magnitude) WITH (slabs = perhaps);
CREATE INDEX ON quakes USING threesided (depth, time, magnitude) WITH (upper = lower);

CREATE INDEX quakes_index ON quakes USING threesided (depth, time, magnitude) INCLUDE (id) WITH (slabs = on, upper = :upper);
VACUUM ANALYZE quakes;
SELECT entries, null_entries, slabs, slab_pages::float8 / pages BETWEEN 0.6 AND 0.7, upper = :'upper'
FROM threesided_stats('quakes_index');

\set box 'FROM quakes WHERE depth BETWEEN 100 AND 450 AND time BETWEEN 40000 AND 45000'
SELECT verify('SELECT id, depth, magnitude ' || :'box' || ' AND magnitude >= 8.8');
SELECT verify('SELECT id, depth, magnitude ' || :'box' || ' AND magnitude BETWEEN 0.3 AND 0.4');
SELECT verify('SELECT id, depth, magnitude ' || :'box' || ' AND magnitude IS NULL');
SELECT verify('SELECT * ' || :'box' || ' ORDER BY magnitude DESC, time DESC LIMIT 20');
SELECT verify('SELECT * ' || :'box' || ' ORDER BY magnitude, time LIMIT 20');
SELECT verify('SELECT min(magnitude), max(magnitude) ' || :'box');
SELECT verify('SELECT id FROM quakes WHERE time BETWEEN 40000 AND 45000 AND magnitude >= 8.9');
SELECT verify('SELECT id FROM quakes WHERE depth IS NULL AND time BETWEEN 40000 AND 45000 AND magnitude >= 1');

-- Columns before z are fixed. A changed option applies from the next build.
DROP INDEX quakes_index;
CREATE INDEX quakes_index ON quakes USING threesided (region, depth, time, magnitude) WITH (slabs = on, upper = :upper);
ALTER INDEX quakes_index SET (slabs = off);
INSERT INTO quakes SELECT -id, region, depth, time, 9.5 FROM quakes WHERE id % 1000 = 7;
SELECT verify('SELECT * ' || :'box' || ' AND region = ''region 1'' AND magnitude >= 8.9'), threesided_check('quakes_index');
SELECT slabs > 0 FROM threesided_stats('quakes_index');
REINDEX INDEX quakes_index;
SELECT slabs, slab_pages FROM threesided_stats('quakes_index');
