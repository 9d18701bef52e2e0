using AsyncDb.Protocol;

namespace AsyncDb.Requests;

/// <summary>Sees a request's end before its caller does, as a pool must in order to count it or send it again.</summary>
internal interface IRequestSupervisor
{
    /// <summary>
    /// Called with no lock held, often on the pipe reader, so it must not block or run the app's code. Returns true if it has
    /// taken the request over; it then submits it again after <see cref="Request.TryRestart"/>, or calls <see cref="Request.Deliver"/>.
    /// </summary>
    bool TakeOver(Request request, ErrorInfo? error, SessionStatus status);

    /// <summary>A session has taken the request from its worker's shared queue. Called on the pipe reader, with no lock held.</summary>
    void OnTaken(Request request, IRequestSession session)
    {
    }
}
