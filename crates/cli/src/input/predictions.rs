//! The flags that say what the columns of a file of predictions are for.

use clap::ValueEnum;
use watchfire_formats::file::{Hints, Role};
use watchfire_types::build;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading predictions")]
pub(crate) struct PredictionArgs {
    /// What the rows of a table are [default: a guess]
    #[arg(long = "as", value_enum, value_name = "KIND")]
    kind: Option<RowKind>,
    /// What a column is for: time, product, model, request, item, score, label or ignore [default: by its name]
    #[arg(long, value_name = "ROLE=NAME", value_parser = column)]
    column: Vec<(Role, String)>,
    /// The model of all predictions [default: a column's, or the file's name]
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// Their product [default: a column's, or "files"]
    #[arg(long, value_name = "NAME")]
    product: Option<String>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum RowKind {
    Metrics,
    Predictions,
}

fn column(text: &str) -> Result<(Role, String), String> {
    let (role, name) = text.split_once('=').ok_or("write a role and a column's name, like score=p_churn")?;
    Ok((role.parse()?, name.into()))
}

impl PredictionArgs {
    pub(crate) fn hints(&self) -> Option<Hints> {
        let Self { kind, column, model, product } = self;
        let is_certain = kind.is_some() || !column.is_empty() || model.is_some() || product.is_some();
        (*kind != Some(RowKind::Metrics)).then(|| {
            build!(Hints { is_certain, columns: column.clone(), model: model.clone(), product: product.clone() })
        })
    }
}
