"""The flags that say what `fit` and `complete` make of a table."""

from dataclasses import dataclass
from typing import Annotated, Literal

from service.commands.flags import flag

Missing = Annotated[
    Literal["refuse", "drop_rows"], flag("Columns", "For a row with a gap in a column that is used; default refuse.")
]


@dataclass
class Columns:
    target: Annotated[
        list[str] | None,
        flag("Columns", "The column or array to predict, or its file.", "--target", "-y", metavar="NAME"),
    ] = None
    columns: Annotated[list[str] | None, flag("Columns", "Predict from just these.", metavar="A,B")] = None
    exclude: Annotated[list[str] | None, flag("Columns", "Predict from all but these.", metavar="A,B")] = None
    array: Annotated[str | None, flag("Columns", "In npz or .mat, the array to predict from.", metavar="NAME")] = None
    weights: Annotated[str | None, flag("Columns", "The column or array of the rows' weights.", metavar="NAME")] = None
    one_hot: Annotated[bool, flag("Columns", "Make each value of a text column a feature.", "--one-hot")] = False
    categorical: Annotated[list[str] | None, flag("Columns", "Encode these so, text or not.", metavar="A,B")] = None
    missing: Missing = "refuse"


@dataclass
class Model:
    loss: Annotated[
        str, flag("Model", "squared (default), logistic, multinomial, poisson, huber or quantile.", metavar="NAME")
    ] = "squared"
    penalty: Annotated[
        str, flag("Model", "l1 (default), mcp, scad, group_l2, or any penalty as JSON.", metavar="NAME")
    ] = "l1"
    l2: Annotated[float | None, flag("Model", "A ridge penalty beside it.")] = None
    intercept: Annotated[bool, flag("Model", "On by default.")] = True
    standardize: Annotated[bool, flag("Model", "Penalise as if columns had unit variance; on by default.")] = True
    lower: Annotated[float | None, flag("Model", "A bound on every coefficient.")] = None
    upper: Annotated[float | None, flag("Model", "A bound on every coefficient.")] = None
    delta: Annotated[float | None, flag("Model", "For huber; default 1.")] = None
    quantile: Annotated[float | None, flag("Model", "For quantile; default 0.5.")] = None


@dataclass
class Ratings:
    row: Annotated[str | None, flag("Columns", "The column that says who rates.", metavar="NAME")] = None
    col: Annotated[str | None, flag("Columns", "The column that says what is rated.", metavar="NAME")] = None
    value: Annotated[str | None, flag("Columns", "The column of the ratings.", metavar="NAME")] = None
    matrix: Annotated[bool, flag("Columns", "The table is the matrix itself, with gaps.", "--matrix")] = False
    exclude: Annotated[list[str] | None, flag("Columns", "With --matrix, leave these out.", metavar="A,B")] = None
    array: Annotated[str | None, flag("Columns", "In npz or .mat, the matrix.", metavar="NAME")] = None
    missing: Missing = "refuse"
    center: Annotated[bool, flag("Model", "Remove row and column effects first; on by default.")] = True
    effects_l2: Annotated[float | None, flag("Model", "A ridge on those effects; default 5 for ratings.")] = None
