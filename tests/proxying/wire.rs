//! HTTP/1.1 written out in full, so that a test decides and sees every byte on both sides.

use std::{
    fmt::Display,
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
};

use serde_json::Value;

use crate::support::{PATIENCE, wait_until};

#[derive(Debug)]
pub struct Message {
    /// The request line or the status line.
    pub line: String,
    /// With their names in lower case.
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Message {
    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|(own, _)| own == name);
        found.map(|(_, value)| value.as_str())
    }

    pub fn status(&self) -> u16 {
        self.line.split(' ').nth(1).unwrap().parse().unwrap()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

/// One end of a connection.
pub struct Wire<S = TcpStream>(pub BufReader<S>);

impl Wire {
    pub fn new(stream: TcpStream) -> Self {
        stream.set_nonblocking(false).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    /// Whether the peer has sent nothing so far.
    pub fn is_silent(&self) -> bool {
        let stream = self.0.get_ref();
        stream.set_nonblocking(true).unwrap();
        let silent = stream.peek(&mut [0]).is_err();
        stream.set_nonblocking(false).unwrap();
        silent
    }
}

impl<S: Read + Write> Wire<S> {
    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    pub fn send_head(&mut self, line: &str, headers: &[&str]) {
        let headers = headers.iter().map(|header| format!("{header}\r\n"));
        self.write(format!("{line}\r\n{}\r\n", headers.collect::<String>()));
    }

    pub fn send(&mut self, line: &str, headers: &[&str], body: impl AsRef<[u8]>) {
        let length = format!("content-length: {}", body.as_ref().len());
        self.send_head(line, &[headers, &[&length]].concat());
        self.write(body);
    }

    /// Replies with JSON and closes, so that the proxy's next call is a new connection.
    pub fn reply(mut self, status: u16, headers: &[&str], body: impl AsRef<[u8]>) {
        let usual = ["content-type: application/json", "connection: close"];
        let line = format!("HTTP/1.1 {status} Status");
        self.send(&line, &[headers, &usual].concat(), body);
    }

    pub fn begin_events(&mut self, headers: &[&str]) {
        let usual = [
            "content-type: text/event-stream",
            "transfer-encoding: chunked",
            "connection: close",
        ];
        self.send_head("HTTP/1.1 200 OK", &[headers, &usual].concat());
    }

    /// An empty one ends the body.
    pub fn send_chunk(&mut self, chunk: impl AsRef<[u8]>) {
        let size = format!("{:x}\r\n", chunk.as_ref().len());
        self.write([size.as_bytes(), chunk.as_ref(), b"\r\n"].concat());
    }

    /// Sends one server-sent event, and gives its text.
    pub fn send_event(&mut self, data: impl Display) -> String {
        let event = format!("data: {data}\n\n");
        self.send_chunk(&event);
        event
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        assert!(self.0.read_line(&mut line).unwrap() > 0, "the peer closed");
        line.trim_end().to_owned()
    }

    fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    pub fn read_head(&mut self) -> Message {
        let line = self.line();
        let headers = std::iter::from_fn(|| {
            let line = self.line();
            let (name, value) = line.split_once(':')?;
            Some((name.to_lowercase(), value.trim().to_owned()))
        });
        Message {
            line,
            headers: headers.collect(),
            body: Vec::new(),
        }
    }

    pub fn read_chunk(&mut self) -> Vec<u8> {
        let size = usize::from_str_radix(&self.line(), 16).unwrap();
        let chunk = self.bytes(size);
        self.line();
        chunk
    }

    pub fn read(&mut self) -> Message {
        let mut message = self.read_head();
        message.body = match message.header("content-length") {
            Some(length) => self.bytes(length.parse().unwrap()),
            None if message.header("transfer-encoding").is_none() => Vec::new(),
            None => std::iter::from_fn(|| Some(self.read_chunk()).filter(|x| !x.is_empty()))
                .flatten()
                .collect(),
        };
        message
    }

    /// Waits for the peer to close, and gives whatever it sent first.
    pub fn read_to_close(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut rest) {
            assert_eq!(error.kind(), io::ErrorKind::ConnectionReset);
        }
        rest
    }
}

/// An upstream whose every reply the test writes.
pub struct Provider(TcpListener);

impl Provider {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub fn port(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port())
    }

    pub fn accept(&self) -> Wire {
        Wire::new(wait_until("a call upstream", || self.0.accept().ok()).0)
    }

    pub fn next(&self) -> (Message, Wire) {
        let mut wire = self.accept();
        (wire.read(), wire)
    }

    /// Answers the next call, and gives its request.
    pub fn answer(&self, status: u16, headers: &[&str], body: impl AsRef<[u8]>) -> Message {
        let (request, wire) = self.next();
        wire.reply(status, headers, body);
        request
    }

    pub fn has_no_call(&self) -> bool {
        self.0.accept().is_err()
    }
}
