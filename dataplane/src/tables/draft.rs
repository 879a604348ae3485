//! Tables while they are being written, before their sizes are known.

use switchback_core::interface::{InterfaceId, MAX_PORT_SETS};
use switchback_core::{Id, Row, for_each_table};

/// A [`Draft`]'s table of `T`.
pub trait Holds<T> {
    fn rows(&mut self) -> &mut Vec<T>;
}

macro_rules! draft {
    ($($name:ident: $row:ty,)*) => {
        /// Tables that grow as they are written.
        #[derive(Default)]
        pub struct Draft {
            $(pub(super) $name: Vec<$row>,)*
            port_sets: Vec<Vec<InterfaceId>>,
            copies_in_workers: bool,
        }

        $(
            impl Holds<$row> for Draft {
                fn rows(&mut self) -> &mut Vec<$row> {
                    &mut self.$name
                }
            }
        )*
    };
}
for_each_table!(draft);

impl Draft {
    /// A new blank row. It is never row 0, which stands for none.
    pub fn add<T: Row>(&mut self) -> (Id<T>, &T)
    where
        Self: Holds<T>,
    {
        let id = Id::new(self.rows().len().max(1) as u32);
        (id, self.at(id))
    }

    /// The row at `id`, which is blank if it hasn't been written.
    pub fn at<T: Row>(&mut self, id: Id<T>) -> &T
    where
        Self: Holds<T>,
    {
        let (rows, index) = (self.rows(), id.index() as usize);
        if rows.len() <= index {
            rows.resize_with(index + 1, T::default);
        }
        &rows[index]
    }

    /// The port set by which XDP sends one copy to each of `members`, or 0 if the workers must make the
    /// copies. A devmap broadcast can't copy a `jumbo` frame, nor send two copies to one interface.
    pub fn port_set(&mut self, members: &[InterfaceId], jumbo: bool) -> u16 {
        let mut set = members.to_vec();
        set.sort();
        set.dedup();
        let position = self.port_sets.iter().position(|known| *known == set).unwrap_or(self.port_sets.len());
        if jumbo || set.len() < members.len() || position + 1 >= MAX_PORT_SETS {
            self.copies_in_workers = true;
            return 0;
        }
        if position == self.port_sets.len() {
            self.port_sets.push(set);
        }
        position as u16 + 1
    }

    /// The members of port set 1 and of those after it.
    pub(crate) fn port_sets(&self) -> &[Vec<InterfaceId>] {
        &self.port_sets
    }

    pub(crate) fn copies_in_workers(&self) -> bool {
        self.copies_in_workers
    }

    /// How many sources of control frames there are.
    pub(crate) fn sources(&self) -> usize {
        self.points.len()
    }
}
