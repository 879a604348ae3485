//! A ring's nodes in order, as one of them sees it.

use std::fmt;
use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use super::NodeId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Direction {
    Clockwise,
    Anticlockwise,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Clockwise, Self::Anticlockwise];

    pub fn opposite(self) -> Self {
        match self {
            Self::Clockwise => Self::Anticlockwise,
            Self::Anticlockwise => Self::Clockwise,
        }
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Clockwise => "clockwise",
            Self::Anticlockwise => "anticlockwise",
        })
    }
}

/// One value for each direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Sides<T> {
    pub clockwise: T,
    pub anticlockwise: T,
}

impl<T> Sides<T> {
    pub fn from_fn(mut value: impl FnMut(Direction) -> T) -> Self {
        Self { clockwise: value(Direction::Clockwise), anticlockwise: value(Direction::Anticlockwise) }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        [&self.clockwise, &self.anticlockwise].into_iter()
    }
}

impl<T> Index<Direction> for Sides<T> {
    type Output = T;

    fn index(&self, side: Direction) -> &T {
        match side {
            Direction::Clockwise => &self.clockwise,
            Direction::Anticlockwise => &self.anticlockwise,
        }
    }
}

impl<T> IndexMut<Direction> for Sides<T> {
    fn index_mut(&mut self, side: Direction) -> &mut T {
        match side {
            Direction::Clockwise => &mut self.clockwise,
            Direction::Anticlockwise => &mut self.anticlockwise,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadRing {
    #[error("a ring needs at least 3 nodes")]
    TooSmall,
    #[error("node ID {0} is used twice on the ring")]
    Duplicate(NodeId),
    #[error("node ID {0} is not on the ring")]
    Absent(NodeId),
}

/// The topology half of the ring map (RFC 8227 section 2).
///
/// Span `n` is the one that starts `n` hops clockwise from this node, so span 0 is this node's
/// clockwise side and the last is its anticlockwise side.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ring {
    /// Clockwise, starting with this node.
    nodes: Vec<NodeId>,
}

impl Ring {
    pub fn new(mut clockwise: Vec<NodeId>, this: NodeId) -> Result<Self, BadRing> {
        if clockwise.len() < 3 {
            return Err(BadRing::TooSmall);
        }
        if let Some((_, id)) = clockwise.iter().enumerate().find(|(at, id)| clockwise[..*at].contains(id)) {
            return Err(BadRing::Duplicate(*id));
        }
        let at = clockwise.iter().position(|id| *id == this).ok_or(BadRing::Absent(this))?;
        clockwise.rotate_left(at);
        Ok(Self { nodes: clockwise })
    }

    /// Clockwise, starting with this node.
    pub fn nodes(&self) -> &[NodeId] {
        &self.nodes
    }

    pub fn this(&self) -> NodeId {
        self.nodes[0]
    }

    pub fn neighbour(&self, side: Direction) -> NodeId {
        match side {
            Direction::Clockwise => self.nodes[1],
            Direction::Anticlockwise => self.nodes[self.nodes.len() - 1],
        }
    }

    /// How far `node` is in `direction`: zero for this node.
    pub fn hops(&self, direction: Direction, node: NodeId) -> Option<usize> {
        let clockwise = self.nodes.iter().position(|id| *id == node)?;
        Some(match direction {
            Direction::Clockwise => clockwise,
            Direction::Anticlockwise => (self.nodes.len() - clockwise) % self.nodes.len(),
        })
    }

    pub(super) fn own_span(&self, side: Direction) -> usize {
        match side {
            Direction::Clockwise => 0,
            Direction::Anticlockwise => self.nodes.len() - 1,
        }
    }

    pub(super) fn ends_of(&self, span: usize) -> [NodeId; 2] {
        [self.nodes[span], self.nodes[(span + 1) % self.nodes.len()]]
    }

    /// The span that joins two nodes, if they are adjacent.
    pub(super) fn span_between(&self, a: NodeId, b: NodeId) -> Option<usize> {
        let (a, b) = (self.hops(Direction::Clockwise, a)?, self.hops(Direction::Clockwise, b)?);
        [(a, b), (b, a)]
            .into_iter()
            .find(|(from, to)| (from + 1) % self.nodes.len() == *to)
            .map(|pair| pair.0)
    }
}
