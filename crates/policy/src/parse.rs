//! The one place that runs the CEL parser.

use cel::parser::Parser;
use cel::{IdedExpr, ParseErrors};

const MAX_BYTES: usize = 4096;
const MAX_BRACKET_DEPTH: u16 = 32;
/// Enough for the longest chain of operators that fits in `MAX_BYTES`. Untouched pages cost nothing.
const PARSER_STACK_BYTES: usize = 64 << 20;

/// Parses `source` and hands its syntax tree to `compile`.
///
/// The parser limits the depth of brackets but recurses freely along `a + b + c ...`, as does
/// dropping the tree. Both therefore run on a stack of known size instead of the caller's.
pub(crate) fn with_syntax<T: Send>(
    source: &str,
    compile: impl FnOnce(&IdedExpr) -> Result<T, String> + Send,
) -> Result<T, String> {
    if source.trim().is_empty() {
        return Err("it is empty; write `true` to match every intent".into());
    }
    if source.len() > MAX_BYTES {
        return Err(format!("it is longer than {MAX_BYTES} bytes"));
    }
    let parse = || {
        let parser = Parser::new().max_recursion_depth(MAX_BRACKET_DEPTH);
        compile(&parser.parse(source).map_err(describe)?)
    };
    std::thread::scope(|scope| {
        std::thread::Builder::new()
            .stack_size(PARSER_STACK_BYTES)
            .spawn_scoped(scope, parse)
            .map_err(|error| format!("the parser could not start: {error}"))?
            .join()
            .map_err(|_| "it is not valid CEL".to_owned())?
    })
}

fn describe(errors: ParseErrors) -> String {
    let too_deep = |error: &cel::ParseError| format!("{error:?}").contains("Recursion limit");
    if errors.errors.iter().any(too_deep) {
        return format!("brackets are nested more than {MAX_BRACKET_DEPTH} deep");
    }
    let Some(error) = errors.errors.first() else {
        return "it is not valid CEL".into();
    };
    let (line, column) = error.pos;
    let message = error.msg.trim_start_matches("Syntax error: ");
    // The list of every token that could have come next buries the one that did.
    let message = message.split(" expecting {").next().unwrap_or(message);
    let hint = if message.contains("at: '=") {
        "; compare with ==".to_owned()
    } else {
        let words = [("'and'", "&&"), ("'or'", "||")].into_iter();
        let mut used = words.filter(|(word, _)| message.to_lowercase().contains(word));
        used.next()
            .map_or_else(String::new, |(_, operator)| format!("; write {operator}"))
    };
    format!("syntax error at line {line}, column {column}: {message}{hint}")
}
