// Excel: Data > Get Data > Blank Query > Advanced Editor. It prices the table named Book, whose
// columns are those of book.csv. The first run asks how to connect: choose Anonymous.
let
    Service = "http://127.0.0.1:8000",
    Key = "",
    Book = Excel.CurrentWorkbook(){[Name = "Book"]}[Content],
    AsText = (cell) =>
        if cell = null then ""
        else if cell is datetime or cell is date then Date.ToText(Date.From(cell), "yyyy-MM-dd")
        else Text.From(cell, "en-US"),
    Line = (cells) =>
        Text.Combine(List.Transform(cells, each """" & Text.Replace(AsText(_), """", """""") & """"), ","),
    File = Text.Combine(List.Transform({Table.ColumnNames(Book)} & Table.ToRows(Book), Line), "#(lf)"),
    Reply = Web.Contents(Service, [
        RelativePath = "v1/batch/csv",
        Query = [decimal = "point"],
        Headers = [#"Content-Type" = "text/csv", Authorization = "Bearer " & Key],
        Content = Text.ToBinary(File, TextEncoding.Utf8),
        Timeout = #duration(0, 0, 6, 0)
    ]),
    Priced = Table.PromoteHeaders(Csv.Document(Reply, [Encoding = 65001, QuoteStyle = QuoteStyle.Csv])),
    Numbers = {"result_price", "result_delta", "result_gamma", "result_error_estimate"}
in
    Table.TransformColumnTypes(Priced, List.Transform(Numbers, each {_, type number}), "en-US")
