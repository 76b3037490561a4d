//! The aggregate `threesided_extreme`, which is `min` or `max` with an inverse transition function.
//!
//! Without an inverse, PostgreSQL aggregates the whole frame again for each row. Here the frame's values wait in
//! a priority queue with attrition: a new value removes the older ones that it beats, so the oldest is the result.

use pgrx::pg_sys::{self, Datum};
use threesided_memory::AttritionQueue;

use crate::pg::extreme::Chooser;
use crate::pg::{self, Call, Code, export, fail, out_of_memory, server, work_mem};

export!(threesided_extreme_add = add);
export!(threesided_extreme_remove = remove);
export!(threesided_extreme_result = result);

/// The arguments of all three functions.
const STATE: usize = 0;
const VALUE: usize = 1;
const AGGREGATE: usize = 2;

struct Survivor {
    /// How many values entered the frame before it.
    number: u64,
    value: Datum,
}

/// A window has one frame at a time for each call, so this is made once and emptied when PostgreSQL starts over.
struct Frame {
    chooser: Chooser,
    /// PostgreSQL resets this when it starts over, which frees the copies of the values.
    context: pg_sys::MemoryContext,
    survivors: AttritionQueue<Survivor>,
    bytes: usize,
    /// How many values that are not NULL have entered the frame, and how many have left it.
    entered: u64,
    left: u64,
    /// Whether `work_mem` had no room for some of the latest values. None of them beats the newest survivor.
    has_forgotten: bool,
}

impl Frame {
    /// # Safety
    /// The value must be of the chooser's type.
    #[inline]
    unsafe fn add(&mut self, value: Datum) {
        let (chooser, number) = (&self.chooser, self.entered);
        self.entered += 1;
        // SAFETY: the caller's promise, and each survivor is a copy that only the queue has.
        unsafe {
            let value = chooser.unpacked(value);
            while let Some(beaten) =
                self.survivors.pop_back_if(|it| chooser.prefers_newer(it.value, value))
            {
                self.bytes -= size_of::<Survivor>() + chooser.free(beaten.value);
                self.has_forgotten = false;
            }
            // The queue's own memory doubles as it grows, so half is the limit.
            self.has_forgotten |= 2 * self.bytes >= work_mem();
            if !self.has_forgotten {
                let (value, bytes) = chooser.copy(value, self.context);
                self.bytes += size_of::<Survivor>() + bytes;
                self.survivors.try_reserve(1).unwrap_or_else(|_| out_of_memory());
                self.survivors.push_by(Survivor { number, value }, |_, _| false);
            }
        }
    }

    /// Takes the oldest value out of the frame. Returns false if the result is now among the forgotten values.
    #[inline]
    fn remove_oldest(&mut self) -> bool {
        if let Some(oldest) = self.survivors.pop_front_if(|it| it.number == self.left) {
            // SAFETY: only the queue had this copy.
            self.bytes -= size_of::<Survivor>() + unsafe { self.chooser.free(oldest.value) };
        }
        self.left += 1;
        !(self.has_forgotten && self.survivors.is_empty())
    }
}

/// An empty frame, for the first row after PostgreSQL has started over.
#[inline(never)]
fn empty_frame<'a>(call: Call) -> &'a mut Frame {
    let mut context = std::ptr::null_mut();
    // SAFETY: the call is under way, and only this function uses its `fn_extra`.
    unsafe {
        if server!(AggCheckCallContext(call.0, &mut context)) != pg_sys::AGG_CONTEXT_WINDOW as i32 {
            fail(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "threesided_extreme can only be used with OVER",
            );
        }
        let function = (*call.0).flinfo;
        if (*function).fn_extra.is_null() {
            let (lasting, collation) = ((*function).fn_mcxt, (*call.0).fncollation);
            let chooser = call
                .oid(AGGREGATE)
                .and_then(|it| Chooser::new(it, call.type_of(VALUE), collation, lasting));
            let Some(chooser) = chooser else {
                fail(
                    Code::ERRCODE_INVALID_PARAMETER_VALUE,
                    "the second argument of threesided_extreme must be min or max for the type of the first",
                )
            };
            let survivors = AttritionQueue::new();
            let frame = Frame {
                chooser,
                context,
                survivors,
                bytes: 0,
                entered: 0,
                left: 0,
                has_forgotten: false,
            };
            (*function).fn_extra = pg::attach(lasting, frame).cast();
        }
        let frame = &mut *(*function).fn_extra.cast::<Frame>();
        frame.survivors.clear();
        (frame.bytes, frame.entered, frame.left, frame.has_forgotten) = (0, 0, 0, false);
        frame
    }
}

/// `None` before the frame's first row.
#[inline]
fn frame_of<'a>(call: Call) -> Option<&'a mut Frame> {
    // SAFETY: the state is what `add` returned, and lasts as long as the query.
    call.argument(STATE).map(|state| unsafe { &mut *state.cast_mut_ptr() })
}

fn add(call: Call) -> Datum {
    let frame = frame_of(call).unwrap_or_else(|| empty_frame(call));
    if let Some(value) = call.argument(VALUE) {
        // SAFETY: the chooser was made for this argument's type.
        unsafe { frame.add(value) };
    }
    std::ptr::from_mut(frame).into()
}

/// A NULL result has PostgreSQL aggregate the frame again.
fn remove(call: Call) -> Datum {
    let frame = frame_of(call).and_then(|frame| {
        (call.argument(VALUE).is_none() || frame.remove_oldest()).then(|| std::ptr::from_mut(frame))
    });
    call.returning(frame.map(Datum::from))
}

fn result(call: Call) -> Datum {
    call.returning(frame_of(call).and_then(|frame| Some(frame.survivors.front()?.value)))
}
