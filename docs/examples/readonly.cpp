// The smallest useful peer: it refuses writes and passes everything else on.

#include "xseg/run.hpp"

class ReadOnly : public xseg::Peer {
  void on_request(xseg::Request request) override {
    if (request.writes()) {
      respond(std::move(request), xseg::Status::kDenied);
    } else {
      forward(std::move(request));
    }
  }
};

int main(int argc, char** argv) { return xseg::run<ReadOnly>(argc, argv); }
