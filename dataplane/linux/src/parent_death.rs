//! Learning at once, and without polling, that another process has died.
//!
//! The kernel frees a robust mutex as its thread ends. A pipe closes only after the process's memory has been
//! torn down, which can take longer than a neighbour waits for a continuity frame.

use std::io;
use std::os::fd::AsFd;
use std::sync::mpsc;

use crate::mapping::Mapping;
use crate::thread::real_time;

/// Held by a thread of its own until this is dropped, or the process ends or runs another program.
pub struct ParentDeathWatch {
    _release: mpsc::Sender<()>,
}

impl ParentDeathWatch {
    /// How many bytes at the start of the shared file are the mutex's.
    pub const BYTES: usize = size_of::<libc::pthread_mutex_t>();

    /// The thread has real-time `priority`, since even a killed thread must get a CPU to end.
    pub fn hold(file: impl AsFd, priority: u8) -> io::Result<Self> {
        let mapping = Mapping::new(file, 0, Self::BYTES)?;
        let ((release, released), (hold, held)) = (mpsc::channel(), mpsc::channel());
        std::thread::Builder::new().name("parent-death".into()).spawn(move || {
            // The control thread reports it if this isn't allowed.
            let _ = real_time(priority);
            let mut attributes = std::mem::MaybeUninit::uninit();
            // SAFETY: nobody uses the mutex before this thread says so, and its mapping outlives the hold.
            unsafe {
                libc::pthread_mutexattr_init(attributes.as_mut_ptr());
                libc::pthread_mutexattr_setpshared(attributes.as_mut_ptr(), libc::PTHREAD_PROCESS_SHARED);
                libc::pthread_mutexattr_setrobust(attributes.as_mut_ptr(), libc::PTHREAD_MUTEX_ROBUST);
                let made = libc::pthread_mutex_init(mapping.at(0), attributes.as_ptr()) == 0;
                if made && libc::pthread_mutex_lock(mapping.at(0)) == 0 {
                    let _ = hold.send(());
                    let _ = released.recv();
                    libc::pthread_mutex_unlock(mapping.at(0));
                }
            }
        })?;
        held.recv().map_err(|_| io::Error::other("robust mutexes aren't supported"))?;
        Ok(Self { _release: release })
    }

    /// Sleeps until the holder of the mutex in `file` releases it or dies.
    pub fn await_end(file: impl AsFd) -> io::Result<()> {
        let mapping = Mapping::new(file, 0, Self::BYTES)?;
        // SAFETY: the holder made the mutex before it passed the file on, and it is let go before its mapping.
        unsafe {
            libc::pthread_mutex_lock(mapping.at(0));
            libc::pthread_mutex_unlock(mapping.at(0));
        }
        Ok(())
    }
}
