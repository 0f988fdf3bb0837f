//! CEL's operators.

use cel::IdedExpr;
use cel::common::ast::{CallExpr, Expr, operators as op};

use super::{Compiler, Value};
use crate::fields::Keywords;
use crate::suggest::did_you_mean;
use crate::tree::{Arithmetic, Comparison, Flag, Number, Text};

impl Compiler {
    pub(super) fn call(&mut self, call: &CallExpr) -> Result<Value, String> {
        let name = call.func_name.as_str();
        let role = format!("an operand of `{}`", name.trim_matches('_'));
        if let [left, right] = call.args.as_slice() {
            if let Some(how) = comparison(name) {
                return compare(how, self.value(left)?, self.value(right)?).map(Value::Flag);
            }
            if let Some(how) = arithmetic(name) {
                let left = self.value(left)?.number(&role)?;
                return calculate(how, left, self.value(right)?.number(&role)?);
            }
        }
        match (name, call.args.as_slice()) {
            (op::LOGICAL_AND | op::LOGICAL_OR, terms) => {
                let all = name == op::LOGICAL_AND;
                let mut flags = Vec::new();
                for term in terms {
                    match self.value(term)?.flag(&role)? {
                        Flag::All(inner) if all => flags.extend(inner),
                        Flag::Any(inner) if !all => flags.extend(inner),
                        flag => flags.push(flag),
                    }
                }
                Ok(Value::Flag(if all {
                    Flag::All(flags)
                } else {
                    Flag::Any(flags)
                }))
            }
            (op::LOGICAL_NOT, [flag]) => Ok(Value::Flag(Flag::Not(
                self.value(flag)?.flag(&role)?.into(),
            ))),
            (op::NEGATE, [number]) => {
                let number = self.value(number)?.number(&role)?;
                calculate(Arithmetic::Subtract, Number::Constant(0.0), number)
            }
            (op::CONDITIONAL, [condition, then, otherwise]) => {
                let condition = self.value(condition)?.flag("what comes before `?`")?;
                choose(condition, self.value(then)?, self.value(otherwise)?)
            }
            (op::IN, [item, collection]) => self.membership(item, collection).map(Value::Flag),
            (op::INDEX, [map, key]) => match self.value(map)? {
                Value::Labels => Ok(Value::Text(Text::Label(self.label(key)?.into()))),
                other => Err(format!(
                    "only `intent.labels` takes an index, not {}",
                    other.kind()
                )),
            },
            _ => self.function(call),
        }
    }

    fn label(&mut self, key: &IdedExpr) -> Result<Text, String> {
        self.value(key)?.text("a label's name")
    }

    fn membership(&mut self, item: &IdedExpr, collection: &IdedExpr) -> Result<Flag, String> {
        if let Expr::List(list) = &collection.expr {
            // An empty list must not hide a misspelt field.
            self.value(item)?;
            let equal =
                |element| compare(Comparison::Equal, self.value(item)?, self.value(element)?);
            return list
                .elements
                .iter()
                .map(equal)
                .collect::<Result<_, _>>()
                .map(Flag::Any);
        }
        match self.value(collection)? {
            Value::Labels => self.label(item).map(Flag::HasLabel),
            other => Err(format!(
                "`in` needs a list or `intent.labels`, not {}",
                other.kind()
            )),
        }
    }
}

fn comparison(name: &str) -> Option<Comparison> {
    Some(match name {
        op::EQUALS => Comparison::Equal,
        op::NOT_EQUALS => Comparison::NotEqual,
        op::LESS => Comparison::Less,
        op::LESS_EQUALS => Comparison::LessOrEqual,
        op::GREATER => Comparison::Greater,
        op::GREATER_EQUALS => Comparison::GreaterOrEqual,
        _ => return None,
    })
}

fn arithmetic(name: &str) -> Option<Arithmetic> {
    Some(match name {
        op::ADD => Arithmetic::Add,
        op::SUBSTRACT => Arithmetic::Subtract,
        op::MULTIPLY => Arithmetic::Multiply,
        op::DIVIDE => Arithmetic::Divide,
        op::MODULO => Arithmetic::Remainder,
        _ => return None,
    })
}

fn calculate(how: Arithmetic, left: Number, right: Number) -> Result<Value, String> {
    let divides = matches!(how, Arithmetic::Divide | Arithmetic::Remainder);
    Ok(Value::Number(match (left, right) {
        (_, Number::Constant(0.0)) if divides => return Err("it divides by zero".into()),
        (Number::Constant(left), Number::Constant(right)) => {
            Number::Constant(how.apply(left, right))
        }
        pair => Number::Arithmetic(how, pair.into()),
    }))
}

fn choose(condition: Flag, then: Value, otherwise: Value) -> Result<Value, String> {
    const ROLE: &str = "what follows `:`";
    Ok(match then {
        Value::Flag(then) => Value::Flag(Flag::Choose(
            (condition, then, otherwise.flag(ROLE)?).into(),
        )),
        Value::Number(then) => Value::Number(Number::Choose(
            (condition, then, otherwise.number(ROLE)?).into(),
        )),
        then => {
            let then = then.text("what follows `?`")?;
            Value::Text(Text::Choose(
                (condition, then, otherwise.text(ROLE)?).into(),
            ))
        }
    })
}

fn compare(how: Comparison, left: Value, right: Value) -> Result<Flag, String> {
    let equality = matches!(how, Comparison::Equal | Comparison::NotEqual);
    match (left, right) {
        (Value::Number(left), Value::Number(right)) => Ok(Flag::Numbers(how, left, right)),
        (Value::Text(left), Value::Text(right)) => Ok(Flag::Texts(how, left, right)),
        (Value::Keyword(left, keywords), Value::Text(right) | Value::Keyword(right, _))
        | (Value::Text(left), Value::Keyword(right, keywords)) => {
            let (left, right) = (spelt_right(left, keywords)?, spelt_right(right, keywords)?);
            if equality {
                Ok(Flag::Texts(how, left, right))
            } else if keywords.ordered {
                // Alphabetical order would put "critical" below "normal".
                Ok(Flag::Numbers(
                    how,
                    Number::Rank(left, keywords),
                    Number::Rank(right, keywords),
                ))
            } else {
                Err(format!(
                    "{} have no order; use `==` or `in`",
                    keywords.words.join(", ")
                ))
            }
        }
        (Value::Flag(left), Value::Flag(right)) if equality => {
            let same = Flag::Same((left, right).into());
            Ok(if how == Comparison::Equal {
                same
            } else {
                Flag::Not(same.into())
            })
        }
        (Value::Flag(_), Value::Flag(_) | Value::Number(_)) if !equality => {
            Err("a boolean has no order; write `a < b && b < c`, not `a < b < c`".into())
        }
        (left, right) => Err(format!(
            "{} cannot be compared with {}",
            left.kind(),
            right.kind()
        )),
    }
}

/// A constant that is none of a field's keywords would never match, so it is an error.
fn spelt_right(text: Text, keywords: &Keywords) -> Result<Text, String> {
    let Text::Constant(word) = &text else {
        return Ok(text);
    };
    let words = keywords.words;
    match words.iter().find(|known| known.eq_ignore_ascii_case(word)) {
        Some(known) => Ok(Text::Constant((*known).into())),
        None => Err(format!(
            "{word:?} is not one of {}{}",
            words.join(", "),
            did_you_mean(word, words.iter().copied())
        )),
    }
}
