/* A model of xtypes::Pin, for one slab. tests/system/test_models.py checks it.
 *
 * A reader pins the slab of a value that it has found, while the writer frees that slab and reuses
 * it. If the reader finds its pin valid, the slab must keep its contents until the pin is released.
 * The writer may be killed and open the cache again.
 *
 * A store becomes visible at any time up to its thread's next full fence, and a release makes the
 * earlier loads complete. Each -DWITHOUT_... leaves one precaution out, and must make the check fail.
 */

byte sequence, sequence_written;
bool is_pinned, pin_written;
bool is_linked = true; /* The index leads to the slab. */
bool is_intact = true;

active proctype memory() {
end:
  do
  :: d_step { sequence != sequence_written -> sequence = sequence_written }
  :: d_step { is_pinned != pin_written -> is_pinned = pin_written }
  od
}

active proctype writer() {
  is_linked = false;
  if
  :: sequence_written = 2
  :: /* It is killed first. The next one finds the slab free. */
#ifndef WITHOUT_CHANGE_AT_OPENING
     sequence_written = 1
#else
     skip
#endif
  fi;
#ifndef WITHOUT_WRITER_FENCE
  sequence == sequence_written;
#endif
  /* Meanwhile the writer uses other slabs. */
end:
  !is_pinned;
  is_intact = false
}

active proctype reader() {
  byte before = sequence;
  if
  :: before % 2 == 0 && is_linked ->
     pin_written = true;
#ifndef WITHOUT_READER_FENCE
     is_pinned;
#endif
     if
     :: sequence == before -> assert(is_intact)
     :: else
     fi;
     pin_written = false
  :: else
  fi
}
