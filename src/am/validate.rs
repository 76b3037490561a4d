//! `amvalidate`: whether an operator class is one that the method can use.

use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};

use crate::pg::{Code, fail, guard, inform, server, string, type_name};
use crate::protocol::direction;
use crate::types::condition::Comparison;
use crate::types::{Codec, Column, InetForm, TextForm};

pub unsafe extern "C-unwind" fn validate(class: Oid) -> bool {
    let work = || {
        // SAFETY: the tuple is a pg_opclass row until it is released.
        let (name, family, type_oid) = unsafe {
            let tuple = server!(SearchSysCache1(SysCacheIdentifier::CLAOID as i32, class.into()));
            if tuple.is_null() {
                fail(Code::ERRCODE_UNDEFINED_OBJECT, "the operator class does not exist");
            }
            let form = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_opclass>(tuple);
            let fields = (string(form.opcname.data.as_ptr()), form.opcfamily, form.opcintype);
            server!(ReleaseSysCache(tuple));
            fields
        };
        let problems = problems(family, type_oid);
        for problem in &problems {
            let message =
                format!("operator class \"{name}\" of access method threesided {problem}");
            inform(Code::ERRCODE_INVALID_OBJECT_DEFINITION, message);
        }
        problems.is_empty()
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}

/// Scans never call a class's operators, so these must be the ones whose meaning is built in.
fn problems(family: Oid, type_oid: Oid) -> Vec<String> {
    let Some(codec) = Codec::of(type_oid) else {
        return vec![format!(
            "is for type {}, which the method cannot encode",
            type_name(type_oid)
        )];
    };
    let column = Column {
        codec,
        type_oid,
        collation: Oid::INVALID,
        text: TextForm::Plain,
        scale: None,
        addresses: InetForm::Compact,
    };
    let members = members(family);
    // SAFETY: these only read the catalogs.
    let builtin = |right, strategy| unsafe {
        let btree =
            server!(get_opclass_family(server!(GetDefaultOpClass(type_oid, pg_sys::BTREE_AM_OID))));
        server!(get_opfamily_member(btree, type_oid, right, strategy))
    };
    let ours = || members.iter().filter(|member| member.amoplefttype == type_oid);
    let wrong = ours().filter(|member| {
        !column.compares_with(member.amoprighttype)
            || member.amopopr != builtin(member.amoprighttype, member.amopstrategy)
    });
    let missing =
        Comparison::ALL.into_iter().map(|comparison| comparison as i16).filter(|&strategy| {
            !ours()
                .any(|member| member.amoprighttype == type_oid && member.amopstrategy == strategy)
        });
    let orders = members.iter().any(|member| member.amopstrategy == direction::STRATEGY);
    wrong
        .map(|member| {
            format!("has an operator for strategy {} that is not the B-tree's", member.amopstrategy)
        })
        .chain(missing.map(|strategy| format!("lacks an operator for strategy {strategy}")))
        .chain((!orders).then(|| "lacks the ordering operator".to_owned()))
        .collect()
}

fn members(family: Oid) -> Vec<pg_sys::FormData_pg_amop> {
    let none = pg_sys::Datum::null();
    // SAFETY: the list holds `n_members` pg_amop rows until it is released.
    unsafe {
        let list = server!(SearchSysCacheList(
            SysCacheIdentifier::AMOPSTRATEGY as i32,
            1,
            family.into(),
            none,
            none,
        ));
        let tuples = (*list).members.as_slice((*list).n_members as usize);
        let members = tuples
            .iter()
            .map(|&member| *pg_sys::heap_tuple_get_struct(&raw mut (*member).tuple))
            .collect();
        server!(ReleaseCatCacheList(list));
        members
    }
}
