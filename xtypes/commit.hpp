#pragma once

#include <atomic>
#include <type_traits>

namespace xtypes {

// Keeps the compiler from moving stores across it, so that a process that is killed has made those
// before it, if any after it.
inline void order_stores() { std::atomic_signal_fence(std::memory_order_seq_cst); }

// A store that recovery relies on. If the process is killed, the memory shows it whole or not at
// all, with everything that this thread stored before it, and without it nothing stored after.
//
// A killed thread stops between two instructions, and those that it has run all take effect. So
// only the compiler has to be held back, and this costs no more than a plain store.
template <typename T>
void commit(T& place, std::type_identity_t<T> value) {
  static_assert(std::atomic_ref<T>::is_always_lock_free);
  order_stores();
  std::atomic_ref(place).store(value, std::memory_order_relaxed);
  order_stores();
}

// The same, for what other threads read. It is also a release.
template <typename T>
void commit(std::atomic<T>& place, std::type_identity_t<T> value) {
  order_stores();
  place.store(value, std::memory_order_release);
  order_stores();
}

}  // namespace xtypes
