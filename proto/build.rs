//! Compiles the .proto files with protox, so that building needs no protoc.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

const TIME_TYPES: [(&str, &str); 2] = [
    (".google.protobuf.Duration", "crate::Duration"),
    (".google.protobuf.Timestamp", "crate::Timestamp"),
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=forepace");
    let files = protox::compile(["forepace/v1/governor.proto"], ["."])?;
    let descriptor = files.encode_to_vec();
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out_dir.join("descriptor.bin"), &descriptor)?;

    // Ordered maps make an event's bytes, and so a replay, repeatable.
    let mut grpc = tonic_prost_build::configure().btree_map(".");
    let mut json = pbjson_build::Builder::new();
    for (name, path) in TIME_TYPES {
        grpc = grpc.extern_path(name, path);
        json.extern_path(name, path);
    }
    grpc.boxed(".forepace.v1.Event.kind.forecast_computed")
        .boxed(".forepace.v1.Event.kind.reading_observed")
        .boxed(".forepace.v1.Event.kind.fleet_observed")
        .boxed(".forepace.v1.Event.kind.operator_intervened")
        .boxed(".forepace.v1.AskRequest.call")
        .boxed(".forepace.v1.ReportRequest.call")
        .boxed(".forepace.v1.IntentDecided.call")
        .boxed(".forepace.v1.IntentDecided.worst_case")
        .boxed(".forepace.v1.UsageObserved.call")
        .boxed(".forepace.v1.UsageObserved.bill")
        .compile_fds(files)?;
    json.register_descriptors(&descriptor)?
        .btree_map(["."])
        .preserve_proto_field_names()
        .emit_fields()
        .build(&[".forepace"])?;
    Ok(())
}
