-- Skylines and visibility. The differential test covers random boxes.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
CREATE TABLE hotels (name text, dropped integer, city text, stars integer, km integer, price numeric, note text) WITH (fillfactor = 50);
ALTER TABLE hotels DROP dropped;
INSERT INTO hotels VALUES
    ('a', 'Oslo', 3, 1, 300), ('b', 'Oslo', 3, 2, 200), ('b too', 'Oslo', 4, 2, 200.0), ('c', 'Oslo', 3, 2, 250),
    ('d', 'Rome', 3, 4, 150), ('e', 'Oslo', 3, 5, 160), ('f', 'Rome', 4, 8, 90), ('g', 'Rome', 3, 9, 400),
    ('no km', 'Oslo', 3, NULL, 1), ('no price', 'Oslo', 3, 0, NULL);
CREATE INDEX plain ON hotels USING threesided (km, price) WITH (upper = :upper);
CREATE INDEX grouped ON hotels USING threesided (city, stars, km, price) WITH (upper = :upper);

SELECT * FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min');
SELECT x_best, y_best, (SELECT string_agg(name, ', ') FROM threesided_skyline(NULL::hotels, 'plain', x_best, y_best))
FROM unnest('{MIN,Max}'::text[]) AS x_best, unnest('{min,max}'::text[]) AS y_best;

-- Bounds can be typed values, literals or parameters. A fraction is not rounded into the box.
SELECT string_agg(name, ', ') FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min', x_from => 2.1, x_to => '7', y_to => 200::float8);
SELECT bound, (SELECT count(*) FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min', x_from => bound)),
       (SELECT count(*) FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min', x_to => bound))
FROM unnest('{-Infinity,3.9,1e30,NaN}'::float8[]) AS bound;
PREPARE within (bigint, text) AS SELECT string_agg(name, ', ') FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min', x_to => $1, y_from => $2);
EXECUTE within(5, '155');
EXECUTE within(NULL, NULL);

-- One group, or all of them.
SELECT string_agg(name, ', ') FROM threesided_skyline(NULL::hotels, 'grouped', 'min', 'min', in_group => ('Oslo', 3));
SELECT string_agg(name, ', ') FROM threesided_skyline(NULL::hotels, 'grouped', 'min', 'min');

SELECT string_agg(name, ', ' ORDER BY name) FROM threesided_visible(NULL::hotels, 'plain', x => 4, y => 200);
SELECT string_agg(name, ', ' ORDER BY name) FROM threesided_visible(NULL::hotels, 'plain', x => 4, y => 150);

-- A winner that is updated in place is returned as it now is. A deleted one hides nothing.
UPDATE hotels SET note = 'first' WHERE name = 'a';
UPDATE hotels SET note = 'second' WHERE name = 'a';
DELETE FROM hotels WHERE name = 'd';
SELECT name, note FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min');

-- It streams in FROM, and can be stopped and started again.
SELECT outline($$SELECT * FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min') LIMIT 1$$);
SELECT km, (SELECT s FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min', x_from => h.km) AS s WHERE price < 250 LIMIT 1),
       EXISTS (SELECT FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min', x_from => h.km, y_to => 100))
FROM (VALUES (1), (3), (9)) AS h (km);
SELECT n, s.name FROM generate_series(8, 10) AS n
LEFT JOIN threesided_skyline(NULL::hotels, 'plain', 'min', 'min', x_from => n) AS s ON true;
SELECT (threesided_skyline(NULL::hotels, 'plain', 'min', 'min')).name LIMIT 2;
SELECT name, ordinality FROM threesided_skyline(NULL::hotels, 'plain', 'max', 'min') WITH ORDINALITY;

-- Partitions, one of them with its columns in another order.
CREATE TABLE inns (name text, km integer, price numeric) PARTITION BY LIST (left(name, 1));
CREATE TABLE inns_1 PARTITION OF inns FOR VALUES IN ('a', 'c', 'f');
CREATE TABLE inns_2 (price numeric, name text, km integer);
ALTER TABLE inns ATTACH PARTITION inns_2 DEFAULT;
INSERT INTO inns SELECT name, km, price FROM hotels;
CREATE INDEX inns_index ON inns USING threesided (km, price) WITH (upper = :upper);
SELECT * FROM threesided_skyline(NULL::inns, 'inns_index', 'min', 'min');

-- A column that was added after the rows were stored.
ALTER TABLE inns ADD rooms integer DEFAULT 7;
SELECT s, rooms FROM threesided_skyline(NULL::inns, 'inns_index', 'min', 'min') AS s LIMIT 2;

-- Mistakes.
CREATE INDEX partial ON hotels USING threesided (km, price) WITH (upper = :upper) WHERE stars > 3;
SELECT * FROM threesided_skyline(NULL::hotels, 'partial', 'min', 'min');
SELECT * FROM threesided_skyline(NULL::inns, 'plain', 'min', 'min');
SELECT * FROM threesided_skyline(1, 'plain', 'min', 'min');
SELECT * FROM threesided_skyline(NULL::readings, 'readings_pkey', 'min', 'min');
SELECT * FROM threesided_skyline(NULL::hotels, NULL, 'min', 'min');
SELECT * FROM threesided_skyline(NULL::hotels, 'plain', 'least', 'min');
SELECT * FROM threesided_skyline(NULL::hotels, 'plain', 'min', NULL);
SELECT * FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min', x_to => 'far');
SELECT * FROM threesided_skyline(NULL::hotels, 'plain', 'min', 'min', x_to => now());
SELECT * FROM threesided_skyline(NULL::hotels, 'grouped', 'min', 'min', in_group => 'Oslo');
SELECT * FROM threesided_visible(NULL::hotels, 'plain', 1, NULL);
