#pragma once

#include <boost/intrusive/list.hpp>

namespace xtypes {

// A list of things that live elsewhere, each of which leaves it by itself when it ends. A thing
// derives from one ListHook for each list that it can be in, and `Tag` tells them apart.
template <typename Tag>
using ListHook =
    boost::intrusive::list_base_hook<boost::intrusive::tag<Tag>,
                                     boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

template <typename T, typename Tag = T>
using IntrusiveList = boost::intrusive::list<T, boost::intrusive::base_hook<ListHook<Tag>>,
                                             boost::intrusive::constant_time_size<false>>;

}  // namespace xtypes
