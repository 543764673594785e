//! A report as text, CSV, JSON, SVG and HTML.

mod data;
mod html;
mod plots;
mod table;
