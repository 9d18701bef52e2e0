namespace AsyncDb.Requests;

/// <summary>Takes requests, and sees to it that each is finished exactly once.</summary>
internal interface IRequestSink
{
    /// <summary>Neither throws nor blocks.</summary>
    void Submit(Request request);
}
