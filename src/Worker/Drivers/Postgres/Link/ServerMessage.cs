namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>The first byte of each message that a server sends after start-up.</summary>
internal enum ServerMessage : byte
{
    ParseComplete = (byte)'1',
    BindComplete = (byte)'2',
    CloseComplete = (byte)'3',
    Notification = (byte)'A',
    CommandComplete = (byte)'C',
    DataRow = (byte)'D',
    Error = (byte)'E',
    CopyInResponse = (byte)'G',
    CopyOutResponse = (byte)'H',
    EmptyQuery = (byte)'I',
    Notice = (byte)'N',
    ParameterStatus = (byte)'S',
    RowDescription = (byte)'T',
    ReadyForQuery = (byte)'Z',
    CopyDone = (byte)'c',
    CopyData = (byte)'d',
    NoData = (byte)'n',
    ParameterDescription = (byte)'t',
}
