//! mimalloc while a decoder is loaded, and otherwise the system's allocator.
//!
//! A decoder reads millions of small allocations at random, which mimalloc serves from huge pages. Tuning on
//! Tanaka takes 16% less time with it. The other stages keep to their budgets by growing and freeing a few
//! large buffers, which the system does in place.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use libmimalloc_sys::{mi_collect, mi_is_in_heap_region};
use mimalloc::MiMalloc;

pub struct Allocator;

/// Whether the last allocation was mimalloc's.
static WAS_DECODING: AtomicBool = AtomicBool::new(false);

fn for_new_blocks() -> &'static dyn GlobalAlloc {
    let is_decoding = treegraft::cli::is_decoding();
    if WAS_DECODING.load(Relaxed) != is_decoding {
        WAS_DECODING.store(is_decoding, Relaxed);
        if !is_decoding {
            // SAFETY: it only gives free pages back, so that the next stage has its whole budget.
            unsafe { mi_collect(true) };
        }
    }
    if is_decoding { &MiMalloc } else { &System }
}

fn owner_of(block: *mut u8) -> &'static dyn GlobalAlloc {
    // SAFETY: it looks any address up in mimalloc's own map, and does not read it.
    if unsafe { mi_is_in_heap_region(block.cast()) } { &MiMalloc } else { &System }
}

// SAFETY: each call is passed on unchanged, and a block always goes back to the allocator that made it.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { for_new_blocks().alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { for_new_blocks().alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe { owner_of(block).realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { owner_of(block).dealloc(block, layout) }
    }
}
