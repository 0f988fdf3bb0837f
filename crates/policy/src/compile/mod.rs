//! Type-checks a CEL syntax tree and turns it into a [`Flag`].

mod functions;
mod operators;
mod pattern;
mod value;

use cel::IdedExpr;
use cel::common::ast::{
    ComprehensionExpr, Expr, LiteralValue, SelectExpr, operators as cel_operators,
};

use self::value::Value;
use crate::fields::{self, Field, Read};
use crate::parse;
use crate::suggest::did_you_mean;
use crate::tree::{Comparison, Flag, Number, Text};

/// Bounds the stack that evaluation needs.
const MAX_DEPTH: usize = 64;
/// Bounds the time that evaluation takes. It counts `exists` and `all` written out in full.
const MAX_TERMS: usize = 4096;

/// A condition, with the fields that it reads.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub flag: Flag,
    pub fields: Vec<&'static Field>,
}

pub(crate) fn compile(source: &str) -> Result<Condition, String> {
    parse::with_syntax(source, |syntax| {
        let mut compiler = Compiler::default();
        let flag = compiler.value(syntax)?.flag("the condition")?;
        Ok(Condition {
            flag,
            fields: compiler.fields,
        })
    })
}

#[derive(Default)]
struct Compiler {
    fields: Vec<&'static Field>,
    /// The variables of the enclosing `exists` and `all`, innermost last.
    variables: Vec<(String, Value)>,
    depth: usize,
    terms: usize,
}

impl Compiler {
    fn value(&mut self, syntax: &IdedExpr) -> Result<Value, String> {
        if self.depth == MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} deep"));
        }
        if self.terms == MAX_TERMS {
            return Err(format!("it has more than {MAX_TERMS} terms"));
        }
        self.terms += 1;
        self.depth += 1;
        let value = match &syntax.expr {
            Expr::Literal(literal) => constant(literal),
            Expr::Ident(name) => self.variable(name),
            Expr::Select(select) => self.select(select),
            Expr::Call(call) => self.call(call),
            Expr::Comprehension(comprehension) => self.quantifier(comprehension),
            Expr::List(_) => {
                Err("a list can only follow `in`, or come before `.exists` or `.all`".into())
            }
            Expr::Map(_) | Expr::Struct(_) | Expr::Unspecified => {
                Err("maps and messages cannot be written in a rule".into())
            }
        };
        self.depth -= 1;
        value
    }

    fn bound(&self, name: &str) -> Option<&Value> {
        let mut variables = self.variables.iter().rev();
        variables
            .find(|(bound, _)| bound == name)
            .map(|(_, value)| value)
    }

    fn variable(&self, name: &str) -> Result<Value, String> {
        self.bound(name).cloned().ok_or_else(|| match name {
            "identity" | "scope" => format!("`{name}` is a forecast; its name is `intent.{name}`"),
            _ => unknown_field(name) + &format!(" (text needs quotes: \"{name}\")"),
        })
    }

    /// `pool.risk`, `intent.labels.team`, or either inside `has()`.
    fn select(&mut self, select: &SelectExpr) -> Result<Value, String> {
        if let Expr::Ident(root) = &select.operand.expr
            && self.bound(root).is_none()
        {
            let read = self.field(&format!("{root}.{}", select.field))?;
            return Ok(if select.test {
                Value::Flag(presence(read))
            } else {
                read.into()
            });
        }
        let key = Text::Constant(select.field.as_str().into());
        match self.value(&select.operand)? {
            Value::Labels if select.test => Ok(Value::Flag(Flag::HasLabel(key))),
            Value::Labels => Ok(Value::Text(Text::Label(key.into()))),
            other => Err(format!("{} has no field `{}`", other.kind(), select.field)),
        }
    }

    fn field(&mut self, name: &str) -> Result<Read, String> {
        let field = fields::all().find(|(known, _)| *known == name);
        let field = field.ok_or_else(|| unknown_field(name))?;
        if !self.fields.iter().any(|(seen, _)| *seen == name) {
            self.fields.push(field);
        }
        Ok(field.1)
    }

    /// Writes out `[a, b].exists(x, p)` as `p(a) || p(b)`, and `all` likewise.
    fn quantifier(&mut self, comprehension: &ComprehensionExpr) -> Result<Value, String> {
        let unsupported = || "of the list macros, only `exists` and `all` are supported".to_owned();
        let Expr::Call(step) = &comprehension.loop_step.expr else {
            return Err(unsupported());
        };
        let (join, predicate): (fn(Vec<Flag>) -> Flag, _) =
            match (step.func_name.as_str(), step.args.as_slice()) {
                (cel_operators::LOGICAL_OR, [_, predicate]) => (Flag::Any, predicate),
                (cel_operators::LOGICAL_AND, [_, predicate]) => (Flag::All, predicate),
                _ => return Err(unsupported()),
            };
        let Expr::List(list) = &comprehension.iter_range.expr else {
            return Err(
                "`exists` and `all` need a list that is written out, such as [\"a\", \"b\"]".into(),
            );
        };
        let mut cases = Vec::new();
        for element in &list.elements {
            // Each use copies the value, so nested lists of formulas could grow without bound.
            if !matches!(element.expr, Expr::Literal(_) | Expr::Select(_)) {
                return Err(
                    "the list of `exists` or `all` can hold only constants and fields".into(),
                );
            }
            let element = self.value(element)?;
            self.variables
                .push((comprehension.iter_var.clone(), element));
            cases.push(
                self.value(predicate)?
                    .flag("the test of `exists` or `all`")?,
            );
            self.variables.pop();
        }
        Ok(Value::Flag(join(cases)))
    }
}

fn unknown_field(name: &str) -> String {
    let mut hint = did_you_mean(name, fields::field_names());
    if hint.is_empty()
        && let Some((root, _)) = name.split_once('.')
    {
        let own = |field: &'static str| field.strip_prefix(root)?.strip_prefix('.');
        let fields: Vec<_> = fields::field_names().filter_map(own).collect();
        if !fields.is_empty() {
            hint = format!("; `{root}` has {}", fields.join(", "));
        }
    }
    format!("there is no field `{name}`{hint}")
}

fn presence(read: Read) -> Flag {
    match read {
        Read::Optional(read) => Flag::Present(read),
        // As with a protobuf string, empty text counts as absent.
        Read::Text(read) => Flag::Texts(
            Comparison::NotEqual,
            Text::Field(read),
            Text::Constant("".into()),
        ),
        _ => Flag::Constant(true),
    }
}

fn constant(literal: &LiteralValue) -> Result<Value, String> {
    let number = |value: f64| Value::Number(Number::Constant(value));
    Ok(match literal {
        LiteralValue::Boolean(value) => Value::Flag(Flag::Constant(*value.inner())),
        LiteralValue::Double(value) => number(*value.inner()),
        LiteralValue::Int(value) => number(*value.inner() as f64),
        LiteralValue::UInt(value) => number(*value.inner() as f64),
        LiteralValue::String(text) => Value::Text(Text::Constant(text.inner().into())),
        LiteralValue::Null => {
            return Err("nothing is null; test for a value with `has(...)`".into());
        }
        LiteralValue::Bytes(_) => return Err("bytes cannot be written in a rule".into()),
    })
}
