#pragma once

#include "peers/filed/io.hpp"
#include "peers/filed/objects/descriptors.hpp"
#include "peers/filed/store.hpp"
#include "xtypes/xworkq.hpp"

namespace filed {

// Serves one thread's requests on objects. Those whose blocks overlap run in order, and the rest
// side by side.
class ObjectServer {
 public:
  ObjectServer(Store& store, xtypes::Xscheduler& scheduler, Io& io)
      : store_(store),
        files_(store.objects),
        io_(io),
        turns_(scheduler),
        openings_(scheduler),
        descriptors_(store.settings.open_files) {}

  // It takes its turn at the call. A value goes into the request's room.
  Xjob<xseg::Result> serve(const xseg::Request& request);

 private:
  using File = Descriptors::File;

  bool goes_direct(const xseg::Request& request) const;
  bool must_sync(const xseg::Command& command) const;
  xtypes::Span span_of(const xseg::Request& request) const;
  int fd_for(const xseg::Request& request, const OpenFile& file) const;

  Xjob<Status> open(const xseg::Request& request, File& file);
  Xjob<Status> read(const xseg::Request& request);
  Xjob<Status> write(const xseg::Request& request);
  Xjob<Status> zero(const xseg::Request& request);
  Xjob<Status> finish_change(const xseg::Command& command, Status status, uint64_t failures);
  Xjob<Status> measure(const xseg::Request& request, uint64_t& size);
  Status do_on_a_worker(const xseg::Command& command);

  Store& store_;
  ObjectFiles& files_;
  Io& io_;
  xtypes::Xworkq turns_;
  xtypes::Xworkq openings_;
  Descriptors descriptors_;
};

}  // namespace filed
