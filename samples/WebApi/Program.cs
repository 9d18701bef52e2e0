// A notes service on SQLite. Run it with `dotnet run --project samples/WebApi`, then:
//
//   curl localhost:5000/notes --json '{"text": "Buy milk"}'
//   curl localhost:5000/notes/1
//   curl localhost:5000/sum/1000000000000 --max-time 1    (the query stops when curl gives up)
//   curl localhost:5000/workers                           (kill one of these processes, and ask for a note again)
//   curl localhost:5000/health
using AsyncDb;
using WebApi;

var builder = WebApplication.CreateBuilder(args);
builder.Services.AddAsyncDb(builder.Configuration);
var app = builder.Build();

await app.Services.GetRequiredService<IDbExecutor>().ExecAsync("create table if not exists note (id integer primary key, text text not null)");

// The token of a handler fires when its client goes away, and that stops the query in the worker.
var api = app.MapGroup("/").AddEndpointFilter(ReportOutages);

api.MapPost("/notes", async (NewNote note, IDbExecutor db, CancellationToken aborted) =>
{
    if (string.IsNullOrWhiteSpace(note.Text))
    {
        return Results.Problem("A note needs a text.", statusCode: StatusCodes.Status400BadRequest);
    }

    var saved = await db.QuerySingleAsync<Note>($"insert into note (text) values ({note.Text}) returning id, text", aborted);
    return Results.Created($"/notes/{saved.Id}", saved);
});

api.MapGet("/notes/{id:long}", async (long id, IDbExecutor db, CancellationToken aborted) =>
{
    var note = await db.QuerySingleOrDefaultAsync<Note>($"select id, text from note where id = {id}", aborted);
    return note is null ? Results.NotFound() : Results.Ok(note);
});

// Stands for a slow report.
api.MapGet("/sum/{upTo:long:min(1)}", (long upTo, IDbExecutor db, CancellationToken aborted) =>
    db.QuerySingleAsync<double>(
        $"with recursive n(i) as (select 1 union all select i + 1 from n where i < {upTo}) select total(i) from n", aborted));

app.MapGet("/workers", (DbPool pool) => pool.Stats);
app.MapHealthChecks("/health");
app.Run();

// When a worker dies under a request, the outcome tells the client whether it is safe to send a write again.
static async ValueTask<object?> ReportOutages(EndpointFilterInvocationContext context, EndpointFilterDelegate next)
{
    try
    {
        return await next(context);
    }
    catch (AsyncDbException error) when (error.IsTransient)
    {
        return Results.Problem(
            "The database is not available just now.",
            statusCode: StatusCodes.Status503ServiceUnavailable,
            extensions: [new("outcome", error.Outcome.ToString())]);
    }
}
