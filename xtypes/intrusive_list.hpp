#pragma once

#include <boost/intrusive/list.hpp>

namespace xtypes {

// The base class of an element of an IntrusiveList. An element derives from one ListHook for each
// list that it can be in, and `Tag` tells them apart. It unlinks itself when it is destroyed.
template <typename Tag>
using ListHook =
    boost::intrusive::list_base_hook<boost::intrusive::tag<Tag>,
                                     boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

// A doubly linked list that neither owns nor allocates its elements.
template <typename T, typename Tag = T>
using IntrusiveList = boost::intrusive::list<T, boost::intrusive::base_hook<ListHook<Tag>>,
                                             boost::intrusive::constant_time_size<false>>;

}  // namespace xtypes
