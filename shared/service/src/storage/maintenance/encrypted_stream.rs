// SPDX-License-Identifier: Apache-2.0
//! Encrypts a file of any size under the keyring, in chunks.
//!
//! This is chunked AEAD, as in the STREAM construction. Each chunk is encrypted like a stored value.
//! Its associated data is the file's header, its position and whether it is the last. So a changed,
//! reordered or cut file is detected.
//!
//! The header is [`MAGIC`], the key's version (4 bytes), the hash that identifies the key (32 bytes)
//! and a random id (16 bytes). A chunk is the flag for the last one (1 byte), the length of its
//! ciphertext (4 bytes) and the ciphertext. Numbers are big-endian.

use std::io::{self, Cursor, Read, Write};

use anyhow::{Context, Result, ensure};
use rao_token::random_bytes;

use crate::storage::keyring::Keyring;

pub(super) const MAGIC: &[u8] = b"SPID-RAO-BACKUP-1\n";
const CHUNK_BYTES: usize = 256 * 1024;

pub(super) struct EncryptingWriter<'a, W> {
    out: W,
    keyring: &'a Keyring,
    key_version: i64,
    position: ChunkPosition,
    plaintext: Vec<u8>,
}

pub(super) struct DecryptingReader<'a, R> {
    source: R,
    keyring: &'a Keyring,
    position: ChunkPosition,
    plaintext: Cursor<Vec<u8>>,
    has_ended: bool,
}

struct ChunkPosition {
    header: Vec<u8>,
    index: u64,
}

impl ChunkPosition {
    /// Returns the associated data of the next chunk, and moves past that chunk.
    fn advance(&mut self, last_flag: u8) -> Vec<u8> {
        self.index += 1;
        [&self.header[..], &self.index.to_be_bytes(), &[last_flag]].concat()
    }
}

impl<'a, W: Write> EncryptingWriter<'a, W> {
    pub(super) fn new(mut out: W, keyring: &'a Keyring, key_version: i64) -> Result<Self> {
        let proof = keyring
            .proof(key_version)
            .context("the keyring lacks the active key")?;
        let header = [
            MAGIC,
            &u32::try_from(key_version)?.to_be_bytes(),
            &proof,
            &random_bytes::<16>(),
        ]
        .concat();
        out.write_all(&header)?;
        Ok(Self {
            out,
            keyring,
            key_version,
            position: ChunkPosition { header, index: 0 },
            plaintext: Vec::new(),
        })
    }

    /// Writes the last chunk. Without it the file counts as cut short.
    pub(super) fn finish(mut self) -> io::Result<W> {
        self.write_chunk(true).map(|()| self.out)
    }

    fn write_chunk(&mut self, is_last: bool) -> io::Result<()> {
        let associated_data = self.position.advance(is_last.into());
        let ciphertext = self
            .keyring
            .encrypt(self.key_version, &associated_data, &self.plaintext);
        let ciphertext = ciphertext.map_err(io::Error::other)?;
        self.plaintext.clear();
        self.out.write_all(&[is_last.into()])?;
        self.out
            .write_all(&(ciphertext.len() as u32).to_be_bytes())?;
        self.out.write_all(&ciphertext)
    }
}

impl<W: Write> Write for EncryptingWriter<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.plaintext.len() == CHUNK_BYTES {
            self.write_chunk(false)?;
        }
        let taken = bytes.len().min(CHUNK_BYTES - self.plaintext.len());
        self.plaintext.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl<'a, R: Read> DecryptingReader<'a, R> {
    /// Reads the header. Fails if the file was not encrypted with a key of this keyring.
    pub(super) fn new(mut source: R, keyring: &'a Keyring) -> Result<Self> {
        let magic: [u8; MAGIC.len()] = read_array(&mut source)?;
        ensure!(
            magic == MAGIC,
            "it is not a file that `backup --complete` wrote"
        );
        let (version, proof, id): ([u8; 4], [u8; 32], [u8; 16]) = (
            read_array(&mut source)?,
            read_array(&mut source)?,
            read_array(&mut source)?,
        );
        let key = u32::from_be_bytes(version);
        let own_proof = keyring.proof(key.into()).with_context(|| {
            format!(
                "the keyring lacks its key, number {key}: use the copy made after the last rotation"
            )
        })?;
        ensure!(
            own_proof == proof,
            "the keyring is not the one that it was encrypted with"
        );
        let position = ChunkPosition {
            header: [MAGIC, &version, &proof, &id].concat(),
            index: 0,
        };
        Ok(Self {
            source,
            keyring,
            position,
            plaintext: Cursor::default(),
            has_ended: false,
        })
    }

    fn read_chunk(&mut self) -> io::Result<()> {
        let damaged = || io::Error::other("the file is damaged");
        let [last_flag] = read_array(&mut self.source)?;
        let length = u32::from_be_bytes(read_array(&mut self.source)?) as usize;
        if length > 2 * CHUNK_BYTES {
            return Err(damaged());
        }
        let mut ciphertext = vec![0; length];
        self.source
            .read_exact(&mut ciphertext)
            .map_err(explain_end)?;
        let plaintext = self
            .keyring
            .decrypt(&self.position.advance(last_flag), &ciphertext);
        self.plaintext = Cursor::new(plaintext.map_err(|_| damaged())?);
        self.has_ended = last_flag != 0;
        Ok(())
    }
}

impl<R: Read> Read for DecryptingReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended && self.plaintext.position() == self.plaintext.get_ref().len() as u64
        {
            self.read_chunk()?;
        }
        self.plaintext.read(buffer)
    }
}

fn read_array<const N: usize>(source: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes).map_err(explain_end)?;
    Ok(bytes)
}

fn explain_end(error: io::Error) -> io::Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::other("the file is cut short: copy it again"),
        _ => error,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEADER_BYTES: usize = MAGIC.len() + 4 + 32 + 16;
    const STORED_CHUNK_BYTES: usize = 1 + 4 + 16 + CHUNK_BYTES + 16;

    fn new_keyring() -> Keyring {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("keyring");
        Keyring::create_unless_present(&path).unwrap();
        Keyring::load(&path).unwrap()
    }

    fn encrypt(keyring: &Keyring, plaintext: &[u8]) -> Vec<u8> {
        let mut writer = EncryptingWriter::new(Vec::new(), keyring, 1).unwrap();
        writer.write_all(plaintext).unwrap();
        writer.finish().unwrap()
    }

    fn decrypt(keyring: &Keyring, file: &[u8]) -> Result<Vec<u8>> {
        let mut plaintext = Vec::new();
        DecryptingReader::new(file, keyring)?.read_to_end(&mut plaintext)?;
        Ok(plaintext)
    }

    #[test]
    fn reads_back_any_length() {
        let keyring = new_keyring();
        for length in [0, 1, CHUNK_BYTES, CHUNK_BYTES + 1, 2 * CHUNK_BYTES] {
            let plaintext: Vec<_> = (0..length).map(|index| (index % 251) as u8).collect();
            assert!(
                decrypt(&keyring, &encrypt(&keyring, &plaintext)).unwrap() == plaintext,
                "{length}"
            );
        }
    }

    #[test]
    fn refuses_any_changed_byte() {
        let keyring = new_keyring();
        let file = encrypt(&keyring, b"settings");
        for index in 0..file.len() {
            let mut changed = file.clone();
            changed[index] ^= 1;
            assert!(decrypt(&keyring, &changed).is_err(), "{index}");
        }
    }

    #[test]
    fn refuses_cut_and_reordered_chunks() {
        let keyring = new_keyring();
        let mut file = encrypt(&keyring, &vec![7; 2 * CHUNK_BYTES + 1]);
        let cut = decrypt(&keyring, &file[..HEADER_BYTES + STORED_CHUNK_BYTES]);
        assert!(cut.unwrap_err().to_string().contains("cut short"));
        file[HEADER_BYTES..][..2 * STORED_CHUNK_BYTES].rotate_left(STORED_CHUNK_BYTES);
        assert!(
            decrypt(&keyring, &file)
                .unwrap_err()
                .to_string()
                .contains("damaged")
        );
    }

    #[test]
    fn names_a_wrong_keyring() {
        let refused = decrypt(&new_keyring(), &encrypt(&new_keyring(), b"settings"));
        assert!(
            refused
                .unwrap_err()
                .to_string()
                .contains("keyring is not the one")
        );
    }
}
