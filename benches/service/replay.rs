//! Produce requests that are made beforehand, and then only written to a socket.
//!
//! A producer takes 1.7 µs a record, which at these rates is a third of the machine that is being measured.

use crate::load;
use crate::load::{PARTITIONS, Record};

/// Version 3 of the request, with no answer wanted. A broker that refuses it closes the connection.
pub(crate) fn request(topic: &str, records: &[Record]) -> Vec<u8> {
    let (produce, version, no_client, no_transaction, no_acks) = (0i16, 3i16, -1i16, -1i16, 0i16);
    let mut body = [produce, version, 0, 0, no_client, no_transaction, no_acks].map(i16::to_be_bytes).concat();
    let (timeout_millis, topics) = (30_000i32, 1i32);
    body.extend([timeout_millis, topics].map(i32::to_be_bytes).concat());
    body.extend((topic.len() as i16).to_be_bytes());
    body.extend(topic.as_bytes());
    let shares = (0..PARTITIONS as i32).map(|at| (at, Vec::from_iter(records.iter().filter(|record| record.0 == at))));
    let shares = Vec::from_iter(shares.filter(|(_, share)| !share.is_empty()));
    body.extend((shares.len() as i32).to_be_bytes());
    for (partition, share) in shares {
        body.extend(partition.to_be_bytes());
        body.extend(sized(&batch(&share)));
    }
    sized(&body)
}

/// A record batch of version 2, uncompressed and from no known producer.
fn batch(records: &[&Record]) -> Vec<u8> {
    let (count, now) = (records.len() as i32, jiff::Timestamp::now().as_millisecond().to_be_bytes());
    let (attributes, no_producer) = ([0; 2], [0xFF; 14]);
    let mut checked =
        [&attributes[..], &(count - 1).to_be_bytes(), &now, &now, &no_producer, &count.to_be_bytes()].concat();
    let mut record = Vec::new();
    for (index, (_, key, value)) in records.iter().enumerate() {
        // No attributes and the batch's own time; and at the end, no headers.
        record.extend([0, 0]);
        load::long(index, &mut record);
        [key.as_bytes(), value].into_iter().for_each(|bytes| load::counted(bytes, &mut record));
        record.push(0);
        load::counted(&record, &mut checked);
        record.clear();
    }
    let (first_offset, no_epoch, version) = ([0; 8], [0xFF; 4], [2]);
    let rest = [&no_epoch[..], &version, &crc32c::crc32c(&checked).to_be_bytes(), &checked].concat();
    [&first_offset[..], &sized(&rest)].concat()
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as i32).to_be_bytes(), bytes].concat()
}
