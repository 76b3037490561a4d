//! The options in `WITH (...)`.

use std::ffi::{CStr, c_int};
use std::mem::offset_of;
use std::sync::OnceLock;

use pgrx::pg_sys::{self, relopt_type};
use threesided_core::{Boxes, Covers, DEFAULT_FILLFACTOR, Slabs, Upper};

use crate::pg::{Code, Relation, guard, server, with_hint};

const COVERS: [(&CStr, Covers); 3] =
    [(c"both", Covers::Both), (c"low", Covers::Low), (c"high", Covers::High)];

const UPPERS: [(&CStr, Upper); 3] =
    [(c"epst", Upper::Epst), (c"empst", Upper::Empst), (c"exponential", Upper::Exponential)];

const HINT: &CStr = c"The options are covers (both, low or high), fillfactor (10 to 100), \
                    rank_columns (1 to 31), sides (3 or 4), slabs (on or off) and upper (epst, empst or exponential).";

static KIND: OnceLock<pg_sys::relopt_kind::Type> = OnceLock::new();

pub fn name_of_covers(covers: Covers) -> &'static str {
    let (name, _) = COVERS.into_iter().find(|&(_, it)| it == covers).expect("each has a name");
    name.to_str().expect("it is ASCII")
}

#[derive(Clone, Copy, PartialEq)]
#[repr(C)]
pub struct Options {
    varlena_header: i32,
    fillfactor: c_int,
    rank_columns: c_int,
    sides: c_int,
    /// A position in [`COVERS`].
    covers: c_int,
    /// A position in [`UPPERS`].
    upper: c_int,
    slabs: bool,
}

impl Options {
    #[inline]
    pub fn of(index: Relation) -> Self {
        // SAFETY: the access method has made them.
        unsafe { Self::read(index.data().rd_options) }
    }

    /// # Safety
    /// The options must be null or the result of [`parse`].
    #[inline]
    pub unsafe fn read(options: *const pg_sys::bytea) -> Self {
        let defaults = Self {
            varlena_header: 0,
            fillfactor: DEFAULT_FILLFACTOR.into(),
            rank_columns: 1,
            sides: 3,
            covers: 0,
            upper: 0,
            slabs: false,
        };
        // SAFETY: the caller's promise.
        unsafe { options.cast::<Self>().as_ref() }
            .map_or(defaults, |it| Self { varlena_header: 0, ..*it })
    }

    #[inline]
    pub fn fillfactor(self) -> u8 {
        self.fillfactor as u8
    }

    /// Only a build reads this and the next four. The metapage says what an existing index has.
    pub fn covers(self) -> Covers {
        COVERS[self.covers as usize].1
    }

    pub fn rank_columns(self) -> usize {
        self.rank_columns as usize
    }

    pub fn upper(self) -> Upper {
        UPPERS[self.upper as usize].1
    }

    pub fn boxes(self) -> Boxes {
        if self.sides == 4 { Boxes::ON } else { Boxes::OFF }
    }

    pub fn slabs(self) -> Slabs {
        if self.slabs { Slabs::ON } else { Slabs::OFF }
    }
}

/// The members of an enum option, which PostgreSQL keeps for the life of the process.
fn members(names: impl Iterator<Item = &'static CStr>) -> *mut pg_sys::relopt_enum_elt_def {
    let members = names.zip(0..).map(|(name, symbol_val)| pg_sys::relopt_enum_elt_def {
        string_val: name.as_ptr(),
        symbol_val,
    });
    members.chain([Default::default()]).collect::<Vec<_>>().leak().as_mut_ptr()
}

pub fn register() {
    // SAFETY: this runs once, as the library loads, and every string is static.
    unsafe {
        let kind = *KIND.get_or_init(|| server!(add_reloption_kind()));
        let lock = pg_sys::ShareUpdateExclusiveLock as pg_sys::LOCKMODE;
        server!(add_int_reloption(
            kind,
            c"fillfactor".as_ptr(),
            c"How full builds and appends leave pages, in percent".as_ptr(),
            DEFAULT_FILLFACTOR.into(),
            10,
            100,
            lock,
        ));
        server!(add_enum_reloption(
            kind,
            c"covers".as_ptr(),
            c"Which end of the first rank column is fast".as_ptr(),
            members(COVERS.iter().map(|(name, _)| *name)),
            0,
            std::ptr::null(),
            lock,
        ));
        server!(add_enum_reloption(
            kind,
            c"upper".as_ptr(),
            c"The structure above the lowest nodes".as_ptr(),
            members(UPPERS.iter().map(|(name, _)| *name)),
            0,
            std::ptr::null(),
            lock,
        ));
        server!(add_int_reloption(
            kind,
            c"rank_columns".as_ptr(),
            c"How many of the last key columns form the rank".as_ptr(),
            1,
            1,
            pg_sys::INDEX_MAX_KEYS as c_int - 1,
            lock,
        ));
        server!(add_int_reloption(
            kind,
            c"sides".as_ptr(),
            c"With 4, two bounds on the first rank column are fast too".as_ptr(),
            3,
            3,
            4,
            lock,
        ));
        server!(add_bool_reloption(
            kind,
            c"slabs".as_ptr(),
            c"Whether a range on the last group column is fast too".as_ptr(),
            false,
            lock,
        ));
    }
}

pub unsafe extern "C-unwind" fn parse(
    options: pg_sys::Datum,
    validate: bool,
) -> *mut pg_sys::bytea {
    let work = || {
        let fields = [
            (c"fillfactor", relopt_type::RELOPT_TYPE_INT, offset_of!(Options, fillfactor)),
            (c"rank_columns", relopt_type::RELOPT_TYPE_INT, offset_of!(Options, rank_columns)),
            (c"sides", relopt_type::RELOPT_TYPE_INT, offset_of!(Options, sides)),
            (c"covers", relopt_type::RELOPT_TYPE_ENUM, offset_of!(Options, covers)),
            (c"upper", relopt_type::RELOPT_TYPE_ENUM, offset_of!(Options, upper)),
            (c"slabs", relopt_type::RELOPT_TYPE_BOOL, offset_of!(Options, slabs)),
        ];
        let fields = fields.map(|(name, opttype, offset)| {
            let mut field = pg_sys::relopt_parse_elt::default();
            (field.optname, field.opttype, field.offset) =
                (name.as_ptr(), opttype, offset as c_int);
            field
        });
        let kind = *KIND.get().expect("the options are registered as the library loads");
        // SAFETY: the fields describe `Options`, and are all the options of this kind.
        let build = || unsafe {
            server!(build_reloptions(
                options,
                validate,
                kind,
                size_of::<Options>(),
                fields.as_ptr(),
                fields.len() as c_int,
            ))
            .cast()
        };
        with_hint(Code::ERRCODE_INVALID_PARAMETER_VALUE, HINT, build)
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}
