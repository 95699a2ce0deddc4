//! SSH out of bottles: one plan, and the backends that carry it out.

mod apply;
mod backend;
mod load;
mod plan;

pub use apply::{Applied, apply};
pub use backend::Backend;
pub use load::{load, read};
pub use plan::{Account, Key, Plan};
