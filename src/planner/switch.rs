//! The settings that turn parts of the planner off.

use std::ffi::CStr;
use std::fmt;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};

/// The setting that turns all the others off.
pub static PLANNER_HOOK: Switch = Switch::new(
    c"threesided.enable_planner_hook",
    c"Lets the planner use threesided indexes for more than plain conditions.",
);

/// A boolean setting that is on by default.
pub struct Switch {
    name: &'static CStr,
    description: &'static CStr,
    setting: GucSetting<bool>,
}

impl Switch {
    pub const fn new(name: &'static CStr, description: &'static CStr) -> Self {
        Self { name, description, setting: GucSetting::<bool>::new(true) }
    }

    /// Must be called once, as the library loads.
    pub fn register(&'static self) {
        let Self { name, description, setting } = self;
        GucRegistry::define_bool_guc(
            name,
            description,
            c"",
            setting,
            GucContext::Userset,
            GucFlags::EXPLAIN,
        );
    }

    pub fn is_on(&self) -> bool {
        self.setting.get() && PLANNER_HOOK.setting.get()
    }
}

/// It is shown as what follows `threesided.enable_` in the setting's name.
impl fmt::Display for Switch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name.to_string_lossy().trim_start_matches("threesided.enable_"))
    }
}
