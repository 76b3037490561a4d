//! The output of `EXPLAIN (FORMAT JSON)`.

use anyhow::Result;
use serde_json::Value;

pub struct Plan(Value);

fn collect<'a>(node: &'a Value, nodes: &mut Vec<&'a Value>) {
    nodes.push(node);
    node["Plans"].as_array().into_iter().flatten().for_each(|child| collect(child, nodes));
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

impl Plan {
    pub(crate) fn parse(json: &str) -> Result<Self> {
        Ok(Self(serde_json::from_str::<Value>(json)?[0].take()))
    }

    fn nodes(&self) -> Vec<&Value> {
        let mut nodes = Vec::new();
        collect(&self.0["Plan"], &mut nodes);
        nodes
    }

    pub fn uses(&self, index: &str) -> bool {
        self.nodes().iter().any(|node| node["Index Name"] == index)
    }

    /// Whether any node is of this type, such as "Sort".
    pub fn has(&self, node_type: &str) -> bool {
        self.nodes().iter().any(|node| node["Node Type"] == node_type)
    }

    /// The nodes from the top down, on one line.
    pub fn outline(&self) -> String {
        let name = |node: &Value| {
            let kind = node["Node Type"].as_str().unwrap_or_default();
            node["Index Name"]
                .as_str()
                .map_or(kind.to_owned(), |index| format!("{kind} using {index}"))
        };
        self.nodes().into_iter().map(name).collect::<Vec<_>>().join(" > ")
    }

    pub fn execution_ms(&self) -> f64 {
        number(&self.0["Execution Time"])
    }

    pub fn planning_ms(&self) -> f64 {
        number(&self.0["Planning Time"])
    }

    pub fn rows(&self) -> f64 {
        number(&self.0["Plan"]["Actual Rows"])
    }

    /// The rows that all the scans of an index have given, in all their runs.
    pub fn rows_from(&self, index: &str) -> f64 {
        let scans = self.nodes().into_iter().filter(|node| node["Index Name"] == index);
        scans.map(|node| number(&node["Actual Rows"]) * number(&node["Actual Loops"])).sum()
    }

    pub fn estimated_rows(&self) -> f64 {
        number(&self.0["Plan"]["Plan Rows"])
    }

    /// Pages that `shared_buffers` lacked.
    pub fn pages_read(&self) -> f64 {
        number(&self.0["Plan"]["Shared Read Blocks"])
    }

    /// Page accesses of every kind: index, table and visibility map.
    pub fn buffers(&self) -> f64 {
        number(&self.0["Plan"]["Shared Hit Blocks"]) + number(&self.0["Plan"]["Shared Read Blocks"])
    }
}
