//! The row that a join is working on, and the expressions that it evaluates on that row.

use std::ops::Range;

use pgrx::pg_sys::{self, Datum, NodeTag, Oid, TupleTableSlot};
use pgrx::varlena::varatt_is_1b_e;
use serde::{Deserialize, Serialize};

use super::expression::ExprId;
use super::host::Host;
use super::row::Row;
use crate::pg::boundary::{catch, server};
use crate::pg::memory::{alloc0, collect, in_context};
use crate::pg::unbound::datumGetSize;
use crate::pg::value::TypedValue;
use crate::pg::{compat, downcast, out_of_memory};

const WORD: usize = size_of::<u64>();

/// An input of a join. It is also the number of that child, and an index into pairs.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Input {
    /// Each of its rows is looked up in the other's.
    Probe,
    /// Its rows are all read first, and kept.
    Build,
}

/// The columns of a probe row, and then those of a build row. Either part can be replaced by itself.
///
/// A value that is passed by reference is not copied. So a part must be replaced before the row is used
/// again, once its source has moved on.
pub struct JoinedRow {
    /// It is not the node's own slot, which a node above may change.
    slot: *mut TupleTableSlot,
    /// The length of each column's type, or `None` if it is passed by value.
    lengths: Vec<Option<i16>>,
    probe_columns: usize,
    context: *mut pg_sys::ExprContext,
}

/// An expression on a [`JoinedRow`].
pub struct RowExpr {
    /// A plain column is read without running an expression.
    column: Option<usize>,
    state: *mut pg_sys::ExprState,
    type_oid: Oid,
}

/// A list of clauses on a [`JoinedRow`].
pub struct RowTest(*mut pg_sys::ExprState);

/// A function of a hash operator family. Only the planner's wrappers name one, so it fits its values.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct HashFunction {
    pub(in crate::pg) function: Oid,
    pub(in crate::pg) collation: Oid,
}

pub struct Hasher {
    function: *mut pg_sys::FmgrInfo,
    collation: Oid,
    len: i16,
    by_value: bool,
}

impl JoinedRow {
    /// The node's own columns must be those of its two children.
    pub fn new(host: &Host, probe_columns: usize) -> Self {
        let slot = host.new_slot(None, &raw const pg_sys::TTSOpsVirtual);
        // SAFETY: the query frees its slots and its expression contexts as it ends.
        unsafe {
            let descriptor = (*slot).tts_tupleDescriptor;
            let attributes =
                (0..(*descriptor).natts as usize).map(|at| compat::attribute(descriptor, at));
            let lengths = collect(attributes.map(|it| (!it.attbyval).then_some(it.attlen)));
            assert!(probe_columns <= lengths.len());
            let context = server!(CreateExprContext(host.query()));
            (*context).ecxt_scantuple = server!(ExecStoreAllNullTuple(slot));
            Self { slot, lengths, probe_columns, context }
        }
    }

    #[inline(always)]
    fn columns(&self, input: Input) -> Range<usize> {
        match input {
            Input::Probe => 0..self.probe_columns,
            Input::Build => self.probe_columns..self.lengths.len(),
        }
    }

    #[inline(always)]
    fn part(&mut self, input: Input) -> (&mut [Datum], &mut [bool], &[Option<i16>]) {
        let columns = self.columns(input);
        // SAFETY: the slot's arrays have a place for each column, and only this has the slot.
        unsafe {
            (
                std::slice::from_raw_parts_mut(
                    (*self.slot).tts_values.add(columns.start),
                    columns.len(),
                ),
                std::slice::from_raw_parts_mut(
                    (*self.slot).tts_isnull.add(columns.start),
                    columns.len(),
                ),
                &self.lengths[columns],
            )
        }
    }

    #[inline]
    pub fn get(&self) -> Row {
        // SAFETY: the slot lasts as long as the query.
        unsafe { Row::in_slot(self.slot) }.expect("the slot is never emptied")
    }

    /// Takes the next row of an input. Returns false if it has none.
    #[inline]
    pub fn pull(&mut self, host: &mut Host, input: Input) -> bool {
        let Some(row) = host.pull(input as usize) else { return false };
        let (values, nulls, _) = self.part(input);
        // SAFETY: the columns are copied at once.
        let (own_values, own_nulls) = unsafe { row.columns(values.len()) };
        for at in 0..values.len() {
            (values[at], nulls[at]) = (own_values[at], own_nulls[at]);
        }
        true
    }

    pub fn set_null(&mut self, input: Input) {
        self.part(input).1.fill(true);
    }

    /// Appends one part in a form that can be moved: a bit for each NULL, a word for each column, and then the
    /// values that are passed by reference. The word of such a value is its offset.
    #[inline]
    pub fn pack(&mut self, input: Input, out: &mut Vec<u64>) {
        let (values, nulls, lengths) = self.part(input);
        let (start, null_words) = (out.len(), values.len().div_ceil(64));
        out.resize(start + null_words + values.len(), 0);
        for at in 0..values.len() {
            match lengths[at] {
                _ if nulls[at] => out[start + at / 64] |= 1 << (at % 64),
                None => out[start + null_words + at] = values[at].value() as u64,
                Some(len) => {
                    out[start + null_words + at] = (out.len() - start) as u64;
                    // SAFETY: the value is of its column's type.
                    unsafe { append_value(values[at], len, out) };
                }
            }
        }
    }

    /// Takes one part from words that start with what [`Self::pack`] made of it.
    #[inline]
    pub fn unpack(&mut self, input: Input, packed: &[u64]) {
        let (values, nulls, lengths) = self.part(input);
        let (null_bits, words) = packed.split_at(values.len().div_ceil(64));
        for (at, &word) in words[..values.len()].iter().enumerate() {
            nulls[at] = null_bits[at / 64] >> (at % 64) & 1 != 0;
            values[at] = match lengths[at] {
                None => word.into(),
                Some(_) => packed[word as usize..].as_ptr().into(),
            };
        }
    }

    /// Runs `work` in a memory context that the next such call empties. All evaluation must happen within it.
    #[inline(always)]
    pub fn evaluate<T>(&self, work: impl FnOnce(&Evaluation<'_>) -> T) -> T {
        // SAFETY: nothing that an earlier call made there can have escaped.
        unsafe {
            let memory = (*self.context).ecxt_per_tuple_memory;
            if !(*memory).isReset {
                server!(MemoryContextReset(memory));
            }
            in_context(memory, || work(&Evaluation(self)))
        }
    }
}

/// # Safety
/// The value must be of a type with this length that is passed by reference.
unsafe fn append_value(value: Datum, len: i16, out: &mut Vec<u64>) {
    // SAFETY: the caller's promise, and the vector is given room. An expanded value points to memory of its own.
    unsafe {
        let pointer = value.cast_mut_ptr::<u8>();
        let is_expanded = len == -1
            && varatt_is_1b_e(pointer.cast())
            && u32::from(*pointer.add(1)) & !1 == pg_sys::vartag_external::VARTAG_EXPANDED_RO;
        let flat =
            if is_expanded { server!(pg_detoast_datum(pointer.cast())).into() } else { value };
        let (start, bytes) = (
            out.len(),
            usize::try_from(len).unwrap_or_else(|_| datumGetSize(flat, false, len.into())),
        );
        out.try_reserve(bytes.div_ceil(WORD)).unwrap_or_else(|_| out_of_memory());
        out.resize(start + bytes.div_ceil(WORD), 0);
        out[start..].as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(flat.cast_mut_ptr(), bytes);
        if is_expanded {
            server!(pfree(flat.cast_mut_ptr()));
        }
    }
}

/// See [`JoinedRow::evaluate`].
pub struct Evaluation<'a>(&'a JoinedRow);

impl Evaluation<'_> {
    #[inline(always)]
    fn run(&self, state: *mut pg_sys::ExprState) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: this is `ExecEvalExpr`, on the row that the expression was made for.
        unsafe {
            let run = (*state).evalfunc.expect("an expression can run");
            let datum = catch(|| run(state, self.0.context, &mut is_null));
            (!is_null).then_some(datum)
        }
    }

    #[inline(always)]
    pub fn value(&self, expression: &RowExpr) -> Option<TypedValue> {
        let slot = self.0.slot;
        // SAFETY: the column is one of the slot's, and the result has the expression's type.
        unsafe {
            let datum = match expression.column {
                Some(at) => (!*(*slot).tts_isnull.add(at)).then(|| *(*slot).tts_values.add(at)),
                None => self.run(expression.state),
            };
            datum.map(|datum| TypedValue::new(expression.type_oid, datum))
        }
    }

    #[inline(always)]
    pub fn passes(&self, test: &RowTest) -> bool {
        test.0.is_null() || self.run(test.0).is_some_and(|it| it.value() != 0)
    }
}

impl Host {
    pub fn compile_on_row(&self, id: ExprId) -> RowExpr {
        let expression = self.expression(id);
        // SAFETY: `setrefs.c` has made each of its columns a reference to the node's own row.
        unsafe {
            let column = downcast::<pg_sys::Var, _>(expression, NodeTag::T_Var)
                .map(|it| it.varattno as usize - 1);
            let type_oid = server!(getBaseType(server!(exprType(expression.cast()))));
            RowExpr { column, state: server!(ExecInitExpr(expression, self.node())), type_oid }
        }
    }

    /// The expression must be a list of clauses.
    pub fn compile_test(&self, id: ExprId) -> RowTest {
        let clauses = self.expression(id);
        // SAFETY: it is a node, and it is read as what its tag says.
        unsafe {
            assert!(clauses.is_null() || pgrx::is_a(clauses.cast(), NodeTag::T_List));
            RowTest(server!(ExecInitQual(clauses.cast(), self.node())))
        }
    }
}

impl Hasher {
    /// For the values of this expression.
    pub fn new(host: &Host, hash: HashFunction, of: &RowExpr) -> Self {
        let (mut len, mut by_value) = (0, false);
        // SAFETY: the function exists, and its information lasts as long as the query.
        host.in_query(|| unsafe {
            let function = alloc0::<pg_sys::FmgrInfo>();
            server!(fmgr_info(hash.function, function));
            server!(get_typlenbyval(of.type_oid, &mut len, &mut by_value));
            Self { function, collation: hash.collation, len, by_value }
        })
    }

    #[inline]
    pub fn hash(&self, value: TypedValue) -> u32 {
        // SAFETY: the function takes values of the expression.
        unsafe {
            server!(FunctionCall1Coll(self.function, self.collation, value.datum())).value() as u32
        }
    }

    /// Appends bytes that only an equal value can have.
    #[inline]
    pub fn append_image(&self, value: TypedValue, out: &mut Vec<u8>) {
        let datum = value.datum();
        if self.by_value {
            return out.extend_from_slice(&datum.value().to_ne_bytes());
        }
        // SAFETY: the value is of the expression's type. A detoasted one holds its own length.
        let bytes = unsafe {
            let flat = if self.len == -1 {
                server!(pg_detoast_datum_packed(datum.cast_mut_ptr())).into()
            } else {
                datum
            };
            std::slice::from_raw_parts(
                flat.cast_mut_ptr(),
                datumGetSize(flat, false, self.len.into()),
            )
        };
        out.try_reserve(bytes.len()).unwrap_or_else(|_| out_of_memory());
        out.extend_from_slice(bytes);
    }
}
