-- Moving extremes. The planner puts this aggregate in the place of min or max over a moving frame.
-- Its second argument is the aggregate that it stands for.
CREATE FUNCTION threesided_extreme_add(pg_catalog.internal, pg_catalog.anyelement, pg_catalog.regprocedure)
    RETURNS pg_catalog.internal LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
CREATE FUNCTION threesided_extreme_remove(pg_catalog.internal, pg_catalog.anyelement, pg_catalog.regprocedure)
    RETURNS pg_catalog.internal LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
CREATE FUNCTION threesided_extreme_result(pg_catalog.internal, pg_catalog.anyelement, pg_catalog.regprocedure)
    RETURNS pg_catalog.anyelement LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME';

CREATE AGGREGATE threesided_extreme(pg_catalog.anyelement, pg_catalog.regprocedure) (
    STYPE = pg_catalog.internal, SFUNC = threesided_extreme_add,
    FINALFUNC = threesided_extreme_result, FINALFUNC_EXTRA,
    MSTYPE = pg_catalog.internal, MSFUNC = threesided_extreme_add, MINVFUNC = threesided_extreme_remove,
    MFINALFUNC = threesided_extreme_result, MFINALFUNC_EXTRA,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE threesided_extreme(pg_catalog.anyelement, pg_catalog.regprocedure)
    IS 'min or max over a moving window frame';
