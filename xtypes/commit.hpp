#pragma once

#include <atomic>
#include <type_traits>

namespace xtypes {

// Keeps the compiler from moving stores across this point. So if a killed process has made any
// store that comes after it, it has made all that come before it.
inline void order_stores() { std::atomic_signal_fence(std::memory_order_seq_cst); }

// Makes a store that recovery relies on. After a kill, the memory has either the whole store and
// every earlier store of this thread, or neither the store nor any later one.
//
// A killed thread stops between two instructions, and all those that it has run take effect. So for
// recovery only the compiler has to be restrained. It is also a release store, for other threads
// and processes that read the memory meanwhile.
template <typename T>
void commit(T& place, std::type_identity_t<T> value) {
  static_assert(std::atomic_ref<T>::is_always_lock_free);
  order_stores();
  std::atomic_ref(place).store(value, std::memory_order_release);
  order_stores();
}

template <typename T>
void commit(std::atomic<T>& place, std::type_identity_t<T> value) {
  order_stores();
  place.store(value, std::memory_order_release);
  order_stores();
}

}  // namespace xtypes
